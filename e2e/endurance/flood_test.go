//go:build linux

package endurance

import (
	"crypto/rand"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/usher-mcp/usher/e2e/rig"
)

// flood is strangers' requests. Half of them share the user's address, and each of the others has its own.
type flood struct {
	*site
	http          *http.Client
	forged        string // a token with a wrong signature
	sent, limited atomic.Int64
}

// send returns the reply's body if its status is want. The only other right one is 429.
func (f *flood) send(i int, want int, method, target, body string, headers ...string) []byte {
	if i%2 == 1 {
		headers = append(headers, "X-Forwarded-For", fmt.Sprintf("2001:db8:%x:%x::1", i>>16, i&0xffff))
	}
	res, err := f.http.Do(rig.Request(f.t, method, target, body, headers...))
	if err != nil {
		f.t.Error(err)
		return nil
	}
	defer res.Body.Close()
	text, _ := io.ReadAll(res.Body)
	switch f.sent.Add(1); {
	case res.StatusCode == want:
		return text
	case res.StatusCode == 429 && res.Header.Get("Retry-After") != "":
		f.limited.Add(1)
	default:
		f.t.Errorf("%s %.60s: %d %.200s", method, target, res.StatusCode, text)
	}
	return nil
}

func (f *flood) stranger(i int) {
	metadata := rig.JSON{
		"client_name":   rand.Text(),
		"redirect_uris": []string{rig.Redirect + "/" + strings.Repeat("x", 1000)},
	}
	var client struct {
		ID    string `json:"client_id"`
		Token string `json:"registration_access_token"`
		URI   string `json:"registration_client_uri"`
	}
	registered := f.send(i, 201, "POST", f.URL+"/oauth/register", rig.Text(f.t, metadata),
		"Content-Type", "application/json")
	if i%5 == 0 && json.Unmarshal(registered, &client) == nil {
		metadata["client_id"] = client.ID
		f.send(i, 200, "PUT", client.URI, rig.Text(f.t, metadata),
			"Content-Type", "application/json", "Authorization", "Bearer "+client.Token)
		if i%3 == 0 {
			f.send(i, 204, "DELETE", client.URI, "", "Authorization", "Bearer "+client.Token)
		}
	}
	f.send(i, 303, "GET", f.client.AuthorizeURL(url.Values{"state": {strings.Repeat(rand.Text(), 40)}}), "")
	f.send(i, 401, "GET", f.MCP, "",
		"Authorization", "Bearer "+f.forged[:len(f.forged)-40]+rand.Text()+f.forged[len(f.forged)-14:])
	guess := url.Values{"grant_type": {"refresh_token"}, "client_id": {f.client.ID}, "refresh_token": {rand.Text()}}
	f.send(i, 400, "POST", f.URL+"/oauth/token", guess.Encode(), "Content-Type", "application/x-www-form-urlencoded")
}

// wave sends the strangers from first up to end, while the user refreshes and calls a tool.
func (f *flood) wave(first, end int, user *rig.Tokens) (waits []time.Duration) {
	var next, running atomic.Int64
	var senders sync.WaitGroup
	defer senders.Wait()
	next.Store(int64(first))
	for range 8 {
		running.Add(1)
		senders.Go(func() {
			defer running.Add(-1)
			for i := int(next.Add(1)); i <= end && !f.t.Failed(); i = int(next.Add(1)) {
				f.stranger(i)
			}
		})
	}
	for more := true; more; more = running.Load() > 0 {
		began := time.Now()
		*user = f.client.Refresh(user.Refresh, nil).Tokens()
		rig.CallTool(f.t, f.MCP, user.Access, "echo", nil).Want(200)
		waits = append(waits, time.Since(began))
		time.Sleep(100 * time.Millisecond)
	}
	return waits
}

func (f *flood) footprint() (memory, disk int) {
	files, err := filepath.Glob(filepath.Join(f.Data, "*"))
	check(f.t, err)
	for _, name := range files {
		info, err := os.Stat(name)
		check(f.t, err)
		disk += int(info.Size())
	}
	return f.metric("process_resident_memory_bytes") >> 20, disk >> 20
}

func TestAFloodOfStrangers(t *testing.T) {
	if !soak { // the long form needs the machine to itself
		t.Parallel()
	}
	kept, wave := sized(100, 10_000), sized(150, 30_000)
	s := start(t, prepare(t, rig.Options{
		YAML: fmt.Sprintf("network: {trusted_proxies: [127.0.0.1]}\nregistration: {max_unused: %d}", kept),
	}, nil))
	user, settled, db, began := s.login(), s.watchLeaks(), s.database(), time.Now()
	f := &flood{site: s, forged: user.Access, http: &http.Client{
		Transport: &http.Transport{MaxIdleConnsPerHost: 8}, Timeout: rig.Patience,
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}}
	others := func() (n int) {
		for _, table := range []string{"sessions", "codes", "marks", "attempts", "devices", "grants"} {
			n += count(t, db, table)
		}
		return n
	}
	before := others()

	waits := f.wave(0, wave, &user)
	memory, disk := f.footprint()
	waits = append(waits, f.wave(wave, 2*wave, &user)...)
	memoryAfter, diskAfter := f.footprint()
	f.http.CloseIdleConnections()
	slices.Sort(waits)
	t.Logf("%d requests in %v, %d limited; memory %d, then %d MiB; disk %d, then %d MiB; "+
		"the user's %d refreshes and calls: median %v, slowest %v",
		f.sent.Load(), time.Since(began), f.limited.Load(), memory, memoryAfter, disk, diskAfter,
		len(waits), waits[len(waits)/2], waits[len(waits)-1])

	if soak && (memoryAfter > min(memory+16, 128) || diskAfter > disk+4) {
		t.Error("memory or disk keeps growing")
	}
	if n := count(t, db, "clients"); n > kept+1 {
		t.Errorf("%d clients are stored", n)
	}
	if n := others(); n > before {
		t.Errorf("other tables have grown from %d rows to %d", before, n)
	}
	if n := count(
		t, db, `audit WHERE anonymous = 0 AND (lines LIKE '%2001:db8:%' OR lines LIKE '%client_changed%')`,
	); n > 0 {
		t.Errorf("%d strangers' events are stored outside the cap on anonymous ones", n)
	}
	rig.Eventually(t, "the user's browser to be served", func() bool {
		return s.browser.Open(s.URL+"/account").Want(200, 429).Status == 200
	})
	settled()
}
