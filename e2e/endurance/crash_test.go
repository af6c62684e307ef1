//go:build linux

package endurance

import (
	"encoding/json"
	"io"
	"math/rand/v2"
	"net/http"
	"net/url"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/usher-mcp/usher/e2e/rig"
)

// device is a login that refreshes all the time.
type device struct {
	refresh string
	access  []string // every one that it was given
	checked int
}

// crashes is what the clients were told, across all crashes.
type crashes struct {
	*site
	devices          []*device
	doomed, revoked  []rig.Tokens
	checked, inDoubt int
}

func TestKillingLosesNothingThatWasAcknowledged(t *testing.T) {
	onEachEngine(t, func(t *testing.T, o rig.Options) {
		o.YAML = "rate_limits: {enabled: false}"
		c := &crashes{site: start(t, prepare(t, o, nil))}
		for range 4 {
			c.devices = append(c.devices, &device{refresh: c.login().Refresh})
		}
		kills := sized(3, 50)
		for range kills {
			for len(c.doomed) < 8 {
				c.doomed = append(c.doomed, c.login())
			}
			// Whatever the kill hits, this client has lost a reply.
			forgetful := c.login()
			lost := c.client.Refresh(forgetful.Refresh, nil).Tokens()
			c.killUnderTraffic()
			c.Restart()
			if c.client.Refresh(forgetful.Refresh, nil).Tokens().Refresh != lost.Refresh {
				t.Fatal("repeating a refresh gave another successor")
			}
			c.resume()
			c.verify()
		}
		c.checked = 0
		issued := 0
		for _, d := range c.devices {
			d.checked, issued = 0, issued+len(d.access)
		}
		c.verify()
		if o.Database == "" && count(t, c.database(), "pragma_integrity_check WHERE integrity_check <> 'ok'") > 0 {
			t.Error("the database is damaged")
		}
		t.Logf("%d kills, %d refreshes, %d revocations; cut off were %d stored refreshes and %d revocations",
			kills, issued, len(c.revoked), len(c.Events(rig.Event{Type: "token_reuse_detected"}))-kills, c.inDoubt)
	})
}

func (c *crashes) killUnderTraffic() {
	client := &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: 8}, Timeout: rig.Patience}
	defer client.CloseIdleConnections()
	var left atomic.Int32
	left.Store(1 + rand.Int32N(40))
	enough := make(chan struct{})
	due := sync.OnceFunc(func() { close(enough) })
	// post reports whether a whole reply arrived.
	post := func(path string, form url.Values, reply any) bool {
		form.Set("client_id", c.client.ID)
		res, err := client.PostForm(c.URL+path, form)
		var body []byte
		if err == nil {
			body, err = io.ReadAll(res.Body)
			_ = res.Body.Close()
		}
		if err == nil && (res.StatusCode != 200 || json.Unmarshal(body, reply) != nil) {
			c.t.Errorf("%s: %d %s", path, res.StatusCode, body)
		}
		ok := err == nil && !c.t.Failed()
		if left.Add(-1) <= 0 || !ok {
			due()
		}
		return ok
	}
	var traffic sync.WaitGroup
	for _, d := range c.devices {
		traffic.Go(func() {
			for got := new(rig.Tokens); post("/oauth/token", url.Values{
				"grant_type":    {"refresh_token"},
				"refresh_token": {d.refresh},
			}, got); {
				d.refresh, d.access = got.Refresh, append(d.access, got.Access)
			}
		})
	}
	traffic.Go(func() {
		for len(c.doomed) > 0 && post("/oauth/revoke", url.Values{"token": {c.doomed[0].Refresh}}, new(struct{})) {
			c.revoked, c.doomed = append(c.revoked, c.doomed[0]), c.doomed[1:]
		}
	})
	<-enough
	time.Sleep(rand.N(5 * time.Millisecond))
	c.Kill()
	traffic.Wait()
}

// resume repeats the requests that got no reply.
func (c *crashes) resume() {
	for _, d := range c.devices {
		got := c.client.Refresh(d.refresh, nil).Tokens()
		d.refresh, d.access = got.Refresh, append(d.access, got.Access)
	}
	if len(c.doomed) > 0 {
		c.client.Revoke(c.doomed[0].Refresh).Want(200)
		c.revoked, c.doomed, c.inDoubt = append(c.revoked, c.doomed[0]), c.doomed[1:], c.inDoubt+1
	}
}

// verify tries the tokens that it has not tried yet.
func (c *crashes) verify() {
	for _, d := range c.devices {
		for _, token := range d.access[d.checked:] {
			rig.Ping(c.t, c.MCP, token).Want(200)
		}
		d.checked = len(d.access)
	}
	for _, tokens := range c.revoked[c.checked:] {
		rig.Ping(c.t, c.MCP, tokens.Access).Want(401)
		c.client.Refresh(tokens.Refresh, nil).WantError(400, "invalid_grant")
	}
	c.checked = len(c.revoked)
}
