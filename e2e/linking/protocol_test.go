package linking

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/e2e/live"
	"github.com/usher-mcp/usher/e2e/rig"
)

// trackerWith returns the settings of the server tracker, with the members of its user_auth.oauth.
func trackerWith(backend, oauth string) string {
	return fmt.Sprintf("servers:\n  tracker: {path: /mcp, backend: %q, user_auth: {oauth: {%s}}}\n", backend, oauth)
}

// reloadTracker gives a running Usher the settings of trackerWith, and waits until they are in force.
func reloadTracker(t *testing.T, u *rig.Usher, backend, oauth string) {
	t.Helper()
	reloads := func() int { return strings.Count(u.Log(), `"msg":"reloaded"`) }
	before := reloads()
	u.Reload(wideLimits + trackerWith(backend, oauth))
	rig.Eventually(t, "the reload", func() bool { return reloads() > before })
}

// wantNothingSent fails if the issuer has had a request for one of these paths.
func wantNothingSent(t *testing.T, h *live.Hosted, paths ...string) {
	t.Helper()
	for _, path := range paths {
		if slices.Contains(h.IssuerPaths(), path) {
			t.Errorf("the issuer got a request for %s", path)
		}
	}
}

func TestAConfiguredOrRegisteredClientLinksRefreshesAndRevokes(t *testing.T) {
	t.Parallel()
	configured := "client_id: " + live.HostedClientID + ", client_secret: " + live.HostedClientSecret
	for name, oauth := range map[string]string{"configured": configured, "registered": ""} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			u := rig.New(t, rig.Options{})
			options := live.HostedOptions{LargeTokens: true}
			wantRegistrations := 1
			if oauth != "" {
				options.RedirectURI = u.URL + "/oauth/link/tracker/callback"
				wantRegistrations = 0
			}
			h := live.StartHosted(t, options)
			u.YAML = wideLimits + trackerWith(h.URL, oauth)
			u.Restart()
			u.AddUser("alice")
			token := tokenOf(t, u, "alice", u.MCP)
			b := u.SignedIn(t, "alice")
			h.Link(b, "tracker", "ann")

			u.Restart()
			h.RevokeAccessTokens("ann")
			wantText(t, rig.CallTool(t, u.MCP, token, "whoami", nil).Body, `"ann"`)
			b.Unlink("tracker")
			h.Link(b, "tracker", "other")

			registrations := strings.Count(strings.Join(h.IssuerPaths(), " "), "/reg")
			if registrations != wantRegistrations || h.Refreshes() != 1 || h.Grants("ann") != 0 {
				t.Errorf("%d registrations, %d refreshes, %d grants", registrations, h.Refreshes(), h.Grants("ann"))
			}
			lacksText(t, u.Log()+u.Stdout(), append(h.Tokens(), live.HostedClientSecret)...)
		})
	}
}

func TestUsherIsKnownByItsMetadataDocument(t *testing.T) {
	t.Parallel()
	u := rig.New(t, rig.Options{})
	front := httptest.NewTLSServer(httputil.NewSingleHostReverseProxy(mustParse(t, u.URL)))
	t.Cleanup(front.Close)
	h := live.StartHosted(t, live.HostedOptions{DocumentsFrom: u.URL})
	u.YAML = "url: " + front.URL + "\n" + trackerWith(h.URL, "")
	u.Restart()
	u.AddUser("alice")
	b := (&rig.Usher{URL: front.URL}).Browser(t).Trusting(front)
	b.Open(front.URL+"/account").SignIn("alice", rig.Password).Want(http.StatusOK)

	asked := mustParse(t, h.AuthURL(b.Account().Link("tracker"))).Query()
	if id := asked.Get("client_id"); id != front.URL+"/oauth/link/tracker/client.json" {
		t.Errorf("the client's id is %q", id)
	}
	h.Link(b, "tracker", "ann")
	if len(h.Tokens()) != 2 {
		t.Errorf("%d tokens were issued, want an access token and a refresh token", len(h.Tokens()))
	}
	b.Unlink("tracker")
	if h.Grants("ann") != 0 {
		t.Error("the grant was not revoked")
	}
}

func TestARefusedPinSendsNothingUntilTheHostIsTrusted(t *testing.T) {
	t.Parallel()
	h := live.StartHosted(t, live.HostedOptions{})
	backend := strings.Replace(h.URL, "127.0.0.1", "localhost", 1) // and the issuer stays on 127.0.0.1
	resource := fmt.Sprintf("resource: %q", h.URL)
	u := startUsher(t, trackerWith(backend, resource))
	b := u.SignedIn(t, "alice")

	lacksText(t, b.Account().Link("tracker").Text(), "trust_hosts", h.Issuer)
	wantText(t, u.Log(), "token_endpoint host mismatch", "user_auth.oauth.trust_hosts: [127.0.0.1]")
	wantNothingSent(t, h, "/reg", "/auth", "/token")

	reloadTracker(t, u, backend, resource+", trust_hosts: [127.0.0.1]")
	h.Link(b, "tracker", "ann")
}

func TestACodeWithoutTheIssuersIssIsNotRedeemed(t *testing.T) {
	t.Parallel()
	u := rig.New(t, rig.Options{})
	h := live.StartHosted(t, live.HostedOptions{RedirectURI: u.URL + "/oauth/link/tracker/callback"})
	u.YAML = trackerWith(h.URL, "client_id: "+live.HostedClientID+", client_secret: "+live.HostedClientSecret)
	u.Restart()
	b := u.SignedIn(t, rig.Admin)
	for cause, iss := range map[string][]string{"has no iss": nil, "the response is from": {u.URL}} {
		callback := mustParse(t, h.Authorize(b, h.AuthURL(b.Account().Link("tracker")), "ann"))
		response := callback.Query()
		response["iss"] = iss
		callback.RawQuery = response.Encode()
		b.Open(callback.String())

		wantState(t, b, "tracker", "not linked")
		wantText(t, u.Log(), cause)
		lacksText(t, u.Log(), response.Get("code"))
	}
	wantNothingSent(t, h, "/token")
}

func TestOverridesReachTheIssuerAndAChangeOfThemVoidsLinks(t *testing.T) {
	t.Parallel()
	h := live.StartHosted(t, live.HostedOptions{})
	u := startUsher(t, trackerWith(h.URL, "resource: 'api://unknown'"))
	b := u.SignedIn(t, "alice")
	b.Origins = append(b.Origins, h.Issuer)
	b.Account().Link("tracker") // the issuer sends the browser straight back
	wantText(t, u.Log(), "invalid_target", "user_auth.oauth.resource")

	b = u.SignedIn(t, "alice")
	const overrides = `issuer: %q, scopes: [basic, admin], authorize_params: {team: %s, prompt: ""}`
	reloadTracker(t, u, h.URL, fmt.Sprintf(overrides, h.Issuer, "red"))
	asked := mustParse(t, h.AuthURL(b.Account().Link("tracker"))).Query()
	want := url.Values{"team": {"red"}, "prompt": nil, "scope": {"basic admin offline_access"}, "resource": {h.URL}}
	for name, values := range want {
		if !slices.Equal(asked[name], values) {
			t.Errorf("%s is %q, want %q", name, asked[name], values)
		}
	}
	h.Link(b, "tracker", "ann")
	token := tokenOf(t, u, "alice", u.MCP)
	wantText(t, rig.CallTool(t, u.MCP, token, "whoami", nil).Body, `"ann"`)

	reloadTracker(t, u, h.URL, fmt.Sprintf(overrides, h.Issuer, "blue"))
	before := len(h.Received())
	wantText(t, rig.CallTool(t, u.MCP, token, "whoami", nil).Body, "/account/link?server=tracker")
	isCall := func(r live.HostedRequest) bool { return r.Tool != "" }
	if slices.ContainsFunc(h.Received()[before:], isCall) {
		t.Error("a void link was used")
	}
}
