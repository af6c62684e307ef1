package replicas

import (
	"context"
	"encoding/json"
	"net"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/client"
	"github.com/usher-mcp/usher/e2e/rig"
	"github.com/usher-mcp/usher/internal/support/credfile"
)

// stored is what a version said of the data that it left in a folder of testdata, with the secrets that it handed out.
type stored struct {
	URL, Settings string
	Reports       map[string]any // by command
	Logins        []storedLogin
	Revoked       storedLogin
	MachineSecret string
	HeldCallToken string        // with which add_note was called and held; earlier versions have none
	Links         *storedLinks  // likewise
	Merge         *storedMerge  // likewise
	People        *storedPeople // likewise
}

var heldArguments = rig.JSON{"text": "grüße"}

type storedLogin struct {
	Client, Secret, Spent string
	Tokens                rig.Tokens
}

// The folders are never changed. USHER_STORE_AS=NAME adds one, made by this version.
func TestStoredDataOpens(t *testing.T) {
	t.Parallel()
	if name := os.Getenv("USHER_STORE_AS"); name != "" {
		storeData(t, filepath.Join("testdata", name))
	}
	folders, err := os.ReadDir("testdata")
	check(t, err)
	for _, folder := range folders {
		t.Run(folder.Name(), func(t *testing.T) { openStored(t, filepath.Join("testdata", folder.Name())) })
	}
}

func openStored(t *testing.T, dir string) {
	var s stored
	check(t, json.Unmarshal(contents(t, dir, "stored.json"), &s))
	u := rig.New(t, rig.Options{
		YAML: s.Settings,
		Args: []string{"--demo"},
		Env:  append(startStoredThirdParty(t), "USHER_URL="+s.URL, "TZ=UTC", "WATCHED="+rig.NewBackend(t, nil).URL),
	})
	copyPrivate(t, filepath.Join(dir, "data"), u.Data)
	for name, want := range s.Reports {
		if got := report(t, u, name); !holds(got, want) {
			t.Errorf("usher %s gives\n%s\nwhich lacks some of\n%s", name, rig.Text(t, got), rig.Text(t, want))
		}
	}

	u.Restart()
	for _, user := range []string{rig.Admin, "alice"} {
		u.Browser(t).Open(u.URL+"/login?next=/account").SignIn(user, rig.Password).Want(200).Form("csrf")
	}
	machine := u.Client(t, "ci", s.MachineSecret).Post("/oauth/token",
		url.Values{"grant_type": {"client_credentials"}, "resource": {s.URL + "/mcp"}})
	rig.Ping(t, u.MCP, machine.Tokens().Access).Want(200)

	rig.Ping(t, u.MCP, s.Revoked.Tokens.Access).Want(401)
	u.Client(t, s.Revoked.Client, "").Refresh(s.Revoked.Tokens.Refresh, nil).WantError(400, "invalid_grant")
	for _, login := range s.Logins {
		c := u.Client(t, login.Client, login.Secret)
		rig.CallTool(t, u.MCP, login.Tokens.Access, "whoami", nil).Want(200)
		next := c.Refresh(login.Tokens.Refresh, nil).Tokens()
		if next.Scope != login.Tokens.Scope {
			t.Errorf("the scope %q has become %q", login.Tokens.Scope, next.Scope)
		}
		rig.Ping(t, u.MCP, next.Access).Want(200)
		c.Refresh(login.Spent, nil).WantError(400, "invalid_grant")
		rig.Ping(t, u.MCP, next.Access).Want(401)
	}
	if s.HeldCallToken != "" {
		runHeldCall(t, u, s.HeldCallToken)
	}
	if s.Links != nil {
		useLinks(t, u, s.Links)
	}
	if s.Merge != nil {
		useMerge(t, u, s.Merge)
	}
	if s.People != nil {
		usePeople(t, u, s.People)
	}
	for _, kind := range []string{"bearer", "dpop"} {
		t.Run(kind, func(t *testing.T) {
			openCredentials(t, u, s.URL+"/mcp", filepath.Join(dir, kind), kind == "dpop")
		})
	}
}

// runHeldCall shows that a stored approval is still for the same call.
func runHeldCall(t *testing.T, u *rig.Usher, token string) {
	var waiting []struct{ ID string }
	check(t, json.Unmarshal([]byte(command(t, u, "approval", "list", "--json")), &waiting))
	if len(waiting) != 1 {
		t.Fatalf("%d calls wait", len(waiting))
	}
	command(t, u, "approval", "allow", waiting[0].ID)
	if body := rig.CallTool(t, u.MCP, token, "add_note", heldArguments).Body; !strings.Contains(body, "grüße") {
		t.Errorf("the approved call gets %s", body)
	}
}

func openCredentials(t *testing.T, u *rig.Usher, server, dir string, bound bool) {
	home := filepath.Join(t.TempDir(), "home")
	copyPrivate(t, dir, home)
	before := contents(t, home, "credentials.json")
	file, err := credfile.Decode(before)
	check(t, err)
	saved, err := file.Encode()
	check(t, err)
	var was, is rig.JSON
	check(t, json.Unmarshal(before, &was))
	check(t, json.Unmarshal(saved, &is))
	if delete(was, "version"); !holds(is, was) {
		t.Errorf("saving the file loses some of it:\n%s", saved)
	}
	if list := rig.Exec(
		t, []string{"USHER_HOME=" + home}, "", "login", "--list",
	).OK(); !strings.Contains(list, server) {
		t.Errorf("the list lacks the server:\n%s", list)
	}

	// The file names the port of that time.
	transport := &http.Transport{
		DisableKeepAlives: true,
		DialContext: func(ctx context.Context, network, _ string) (net.Conn, error) {
			return new(net.Dialer).DialContext(ctx, network, strings.TrimPrefix(u.URL, "http://"))
		},
	}
	c, err := client.New(client.Config{
		ServerURL:  server,
		Store:      client.FileStore(home),
		Transport:  transport,
		Unattended: true,
	})
	check(t, err)
	rig.Eventually(t, "a refresh", func() bool { // at once, unless the folder is seconds old
		res, err := c.RoundTrip(rig.Request(t, "POST", server, `{"jsonrpc":"2.0","id":1,"method":"ping"}`,
			"Content-Type", "application/json", "Accept", "application/json, text/event-stream"))
		check(t, err)
		if _ = res.Body.Close(); res.StatusCode != http.StatusOK {
			t.Fatalf("the stored login gets %s", res.Status)
		}
		return !strings.Contains(string(contents(t, home, "credentials.json")), file.Servers[server].Logins[""].Refresh)
	})
	file, err = credfile.Decode(contents(t, home, "credentials.json"))
	check(t, err)
	if asBearer := rig.Ping(
		t, u.MCP, file.Servers[server].Logins[""].Access,
	); bound != (asBearer.Status == http.StatusUnauthorized) {
		t.Errorf("without a proof, the new token gets %d", asBearer.Status)
	}
}

// holds reports whether got says all that want does. A later version may say more.
func holds(got, want any) bool {
	switch want := want.(type) {
	case rig.JSON:
		members, _ := got.(rig.JSON)
		for name, value := range want {
			if !holds(members[name], value) {
				return false
			}
		}
		return true
	case []any:
		items, _ := got.([]any)
		return !slices.ContainsFunc(want, func(w any) bool {
			return !slices.ContainsFunc(items, func(g any) bool { return holds(g, w) })
		})
	}
	return got == want
}

func report(t *testing.T, u *rig.Usher, name string) (v any) {
	t.Helper()
	check(t, json.Unmarshal([]byte(command(t, u, strings.Fields(name+" --json")...)), &v))
	return v
}

func contents(t *testing.T, path ...string) []byte {
	t.Helper()
	data, err := os.ReadFile(filepath.Join(path...))
	check(t, err)
	return data
}

// copyPrivate copies the files of a folder, with the modes that git does not keep.
func copyPrivate(t *testing.T, from, to string) {
	t.Helper()
	entries, err := os.ReadDir(from)
	check(t, err)
	check(t, os.MkdirAll(to, 0o700))
	for _, e := range entries {
		if !e.IsDir() && filepath.Ext(e.Name()) != ".lock" {
			check(t, os.WriteFile(filepath.Join(to, e.Name()), contents(t, from, e.Name()), 0o600))
		}
	}
}
