package linking

import (
	"net/http"
	"net/url"
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
	"github.com/usher-mcp/usher/internal/oauth"
)

// askAsDevice returns the page on which user decides on a device's request, and a function that polls for its tokens.
func (o *ownTools) askAsDevice(user, scope string) (_ *rig.Page, poll func() *rig.Response) {
	c := o.Register(o.t, rig.JSON{"grant_types": []string{oauth.GrantCode, oauth.GrantDevice}})
	var device oauth.DeviceResponse
	c.Post("/oauth/device/code", url.Values{"resource": {o.MCP}, "scope": {scope}}).Want(http.StatusOK).Decode(&device)
	form := url.Values{"grant_type": {oauth.GrantDevice}, "device_code": {device.DeviceCode}}
	return o.SignedIn(o.t, user).Open(device.CompleteURI), func() *rig.Response { return c.Post("/oauth/token", form) }
}

func TestAMadeUpScopeGivesTheDefaultScopes(t *testing.T) {
	t.Parallel()
	o := startOwnTools(t, `default_scopes: ["mcp:tools:read"]`)
	c, beforeLinking := o.login("alice", "claudeai")
	o.linkBoth()
	o.wantCalls(beforeLinking.Access, "find peek")
	o.wantCalls(c.Refresh(beforeLinking.Refresh, url.Values{"scope": {"mcp"}}).Tokens().Access, "find peek")

	o.wantOffer(o.Register(t, nil), "alice", "claudeai peek", "peek")
	o.wantOffer(o.Register(t, nil), "bob", "claudeai peek", "stats")
	o.wantOffer(o.Register(t, nil), "bob", "claudeai tool:peek", "tool:peek")

	page, poll := o.askAsDevice("bob", "read")
	page.Allow()
	o.wantCalls(poll().Tokens().Access, "stats")
}

func TestAMadeUpScopeIsRefusedIfTheSettingsSaySo(t *testing.T) {
	t.Parallel()
	o := startOwnTools(t, "")
	o.YAML += "authorize: {refuse_unknown_scopes: true}\n"
	o.Restart()
	o.wantOffer(o.Register(t, nil), "bob", "peek", "tool:peek") // without a list, it cannot be told

	o.linkBoth()
	c := o.Register(t, nil)
	o.wantOffer(c, "alice", "peek", "peek")
	answer := o.SignedIn(t, "bob").Open(c.AuthorizeURL(url.Values{"scope": {"peek"}})).Callback()
	wantText(t, answer.Encode(), "error=invalid_scope", "unknown+scope+peek")
	wantText(t, o.Log(), "authorize.refuse_unknown_scopes")

	page, poll := o.askAsDevice("bob", "peek")
	page.Want(http.StatusBadRequest).WantText("unknown scope peek")
	poll().WantError(http.StatusBadRequest, "access_denied")
}

func TestConsentToOneToolNeverBecomesTheDefaultScopes(t *testing.T) {
	t.Parallel()
	o := startOwnTools(t, "").linkBoth()
	c := o.Register(t, nil)
	page := o.wantOffer(c, "alice", "find", "find")
	o.SignedIn(t, "alice").LinkKey("search", keyOfAlice) // which sets her list aside
	if tokens := c.Exchange(page.Allow().Code(), nil).Tokens(); tokens.Scope != "find" {
		t.Errorf("the scope is %q", tokens.Scope)
	}
}

func TestAChallengeNamesScopesThatSurviveWithoutAList(t *testing.T) {
	t.Parallel()
	o := startOwnTools(t, "").linkBoth()
	token := o.token("alice", "find")
	o.SignedIn(t, "alice").LinkKey("search", keyOfAlice)
	o.backend.setRefusesUsher(true)
	const scope = "tool:find tool:wipe"
	wantText(t, o.call(token, "wipe").Want(http.StatusForbidden).Header.Get("WWW-Authenticate"), `scope="`+scope+`"`)
	o.wantCalls(o.token("alice", scope), "find wipe")
}

func TestIntrospectionGoesByEachUsersOwnList(t *testing.T) {
	t.Parallel()
	o := startOwnTools(t, onlyReading)
	tokens := map[string]string{}
	for _, user := range []string{"alice", "bob"} {
		tokens[user] = o.token(user, "tool:find tool:stats")
	}
	o.linkBoth()
	o.wantCalls(tokens["alice"], "find")
	o.wantCalls(tokens["bob"], "stats")

	server := o.AddClient(t, "server", "--grant", "client_credentials", "--resource", o.MCP)
	for user, want := range map[string]string{"alice": "tool:find", "bob": "tool:stats"} {
		answer := server.Post("/oauth/introspect", url.Values{"token": {tokens[user]}})
		wantText(t, answer.Body, `"scope":"`+want+`"`)
	}
}
