package standalone

import (
	"encoding/json"
	"fmt"
	"net/http"
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
	"github.com/usher-mcp/usher/guard"
)

type server struct {
	Proof, Warning string
	Verified       bool
}

func addServer(t testing.TB, u *rig.Usher, args ...string) (s server) {
	t.Helper()
	check(t, json.Unmarshal([]byte(u.Run(append([]string{"server", "add", "--json"}, args...)...).OK()), &s))
	return s
}

func wantFailure(t testing.TB, r rig.Result, why string) {
	t.Helper()
	if wantText(t, r.Stderr, why); r.Code != 1 {
		t.Errorf("exit status %d: %s", r.Code, r.Stdout)
	}
}

func TestNoTokenBeforeVerification(t *testing.T) {
	t.Parallel()
	s, u := newSite(t), rig.Start(t, rig.Options{YAML: "servers: {}\n"})
	rig.Get(t, u.URL+"/").Want(200)
	proof := addServer(t, u, s.Resource, "--name", "billing").Proof
	ci, app := addMachine(t, u, "ci", s.Resource), u.Register(t, nil)
	noToken := func() {
		t.Helper()
		for _, resource := range []string{s.Resource, ""} {
			machineToken(ci, resource).WantError(400, "invalid_target")
			wantText(t, u.Browser(t).Open(app.AuthorizeURL(ask(resource, ""))).Callback().Get("error"),
				"invalid_target")
		}
	}
	fails := func(why string) {
		t.Helper()
		wantFailure(t, u.Run("server", "verify", "billing"), why)
		noToken()
	}
	s.protect(t, guard.Config{Issuer: u.URL})
	fails("answered 404")
	s.protect(t, guard.Config{Issuer: u.URL, Verification: "usher-verification=another"})
	fails("does not hold the proof")
	s.protect(t, guard.Config{Issuer: "https://other.example", Verification: proof})
	fails("add " + u.URL + " to authorization_servers")
	elsewhere := rig.NewBackend(t, func(w http.ResponseWriter, _ *http.Request) { _, _ = fmt.Fprint(w, proof) })
	s.serve(http.RedirectHandler(elsewhere.URL, http.StatusFound))
	fails("answered 302")
	wantText(t, u.Run("server", "list").OK(), "unverified")

	s.protect(t, guard.Config{Issuer: u.URL, Verification: proof})
	wantText(t, u.Run("server", "verify", s.Resource+"/").Stderr, `"event":"server_changed"`)
	tokens := app.Login(ask(s.Resource, "read"))
	rig.CallTool(t, s.Resource, tokens.Access, "read", nil).Want(200)
	rig.CallTool(t, s.Resource, tokens.Access, "write", nil).Want(403)
	u.Restart()
	rig.CallTool(t, s.Resource, machineToken(ci, s.Resource).Tokens().Access, "write", nil).Want(200)

	u.Run("server", "remove", "billing").OK()
	noToken()
	app.Refresh(tokens.Refresh, nil).WantError(400, "invalid_grant")
	wantInactive(t, ci, tokens.Access)
	if addServer(t, u, s.Resource, "--name", "billing").Proof == proof {
		t.Error("the old proof serves again")
	}
	fails("does not hold the proof")
}

// Adding a server contacts nobody, so these hosts need not exist.
func TestServersAreCheckedWhenAdded(t *testing.T) {
	t.Parallel()
	u := rig.Start(t, rig.Options{YAML: "servers:\n  pay: {resource: https://paypal.example/mcp}\n"})
	for address, warning := range map[string]string{
		"https://paypai.example/mcp":       "looks like pay",
		"https://b\u0430nking.example/mcp": "mixes scripts",
	} {
		res := u.Run("server", "add", address)
		wantText(t, res.OK(), "_usher-verification.")
		wantText(t, res.Stderr, warning)
		wantText(t, u.Run("server", "list").OK(), warning)
	}
	if s := addServer(t, u, "https://files.example/mcp"); s.Warning != "" || s.Verified {
		t.Errorf("got %+v", s)
	}
	for why, args := range map[string][]string{
		"the server pay, at":       {"add", "https://PayPal.example:443/mcp/"},
		"needs --name":             {"add", "https://files.example/second"},
		"plain http":               {"add", "http://new.example/mcp"},
		"no query":                 {"add", "https://new.example/mcp?x=1"},
		"must look like":           {"add", "new.example"},
		"give one with --name":     {"add", "https://new.example/mcp", "--name", "a/b"},
		"is in the settings":       {"remove", "pay"},
		`there is no server "new"`: {"remove", "new"},
	} {
		wantFailure(t, u.Run(append([]string{"server"}, args...)...), why)
	}
}
