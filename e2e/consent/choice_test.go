package consent

import (
	"net/http"
	"net/url"
	"regexp"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
	"github.com/usher-mcp/usher/internal/oauth"
)

func (s *site) tokenForm(server string) rig.Form {
	s.t.Helper()
	return s.browser.Open(s.URL+"/account/tokens/new?server="+server).Form("expires").With("name", "job")
}

func (s *site) makeToken(form rig.Form) string {
	s.t.Helper()
	return regexp.MustCompile(`usher_pat_[a-z0-9]{60}`).FindString(s.browser.Post(form).WantText("usher_pat_").Text())
}

func TestEachFormGrantsWhatIsBothChosenAndTicked(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	for _, tt := range []struct{ level, untick, want string }{
		{"all", "", "read_one read_two add wipe"},
		{"all", "wipe", "read_one read_two add"},
		{"read", "", "read_one read_two"},
		{"read", "read_one", "read_two"},
		{"pick", "add", "read_one read_two wipe"},
	} {
		for _, server := range []string{"notes", "all"} {
			name := server + ", " + tt.level + " without " + tt.untick
			untick := []string{tt.untick, "notes_" + tt.untick}
			c := s.client()
			tokens := s.login(c, s.request(server, ""), tt.level, untick...)
			want(t, "consent to "+name, s.runs(server, tokens.Access), tt.want)

			var device oauth.DeviceResponse
			c.Post("/oauth/device/code", s.request(server, "")).Want(http.StatusOK).Decode(&device)
			s.browser.Post(choose(s.browser.Open(device.CompleteURI).Form("decision"), tt.level, untick...))
			poll := url.Values{"grant_type": {oauth.GrantDevice}, "device_code": {device.DeviceCode}}
			want(t, "a device on "+name, s.runs(server, c.Post("/oauth/token", poll).Tokens().Access), tt.want)

			personal := s.makeToken(choose(s.tokenForm(server), tt.level, untick...))
			want(t, "a personal token for "+name, s.runs(server, personal), tt.want)
		}
	}
}

func TestAChoiceThatIsMissingOrUnknown(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	c := s.client()
	form := s.browser.Open(c.AuthorizeURL(s.request("notes", "mcp:tools"))).Form("decision")
	s.browser.Post(choose(form, "readonly")).Want(http.StatusBadRequest).WantText("all, read and pick")
	code := s.browser.Post(choose(form, "").With("access")).Code()
	want(t, "the scope without a choice", c.Exchange(code, nil).Tokens().Scope, "mcp:tools")

	var device oauth.DeviceResponse
	c.Post("/oauth/device/code", s.request("notes", "")).Want(http.StatusOK).Decode(&device)
	s.browser.Post(choose(s.browser.Open(device.CompleteURI).Form("decision"), "x")).Want(http.StatusBadRequest)

	s.browser.Post(choose(s.tokenForm("notes"), "x")).Want(http.StatusBadRequest).WantText("Choose one of")
	refused := s.browser.Post(choose(s.tokenForm("notes"), "read").With("scope", "wipe"))
	refused.Want(http.StatusBadRequest).WantText("Nothing that is ticked is read-only")
	want(t, "the choice of a refused form", refused.Form("expires").Values.Get("access"), "read")
}

func TestReadOnlyLosesAToolThatLosesItsMark(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	c := s.client()
	tokens := map[string][]string{}
	for server, untick := range map[string]string{"notes": "wipe", "all": "notes_wipe"} {
		tokens[server] = []string{
			s.login(c, s.request(server, ""), "read", untick).Access, // it has each tool's own scope
			s.makeToken(choose(s.tokenForm(server), "read", untick)),
		}
	}
	picked := s.login(s.client(), s.request("notes", ""), "pick", "add", "wipe")
	billing := s.login(c, s.request("billing", "mcp:tools"), "read", "pay")
	want(t, "the scope on a server that guards itself", billing.Scope, "list sum")

	s.backend.setTool("read_two", false)
	s.Reload(s.settings(false))
	rig.Eventually(t, "the changes", func() bool {
		page := s.browser.Open(s.client().AuthorizeURL(s.request("notes", "")))
		return strings.Contains(page.Text(), "3 of the 4 tools") && strings.Contains(s.Log(), `"reloaded"`)
	})
	for server, held := range tokens {
		for _, token := range held {
			want(t, "on "+server, s.runs(server, token), "read_one")
		}
	}
	list := rig.Call(t, s.at("notes"), tokens["notes"][1], "tools/list", nil).Body
	if strings.Contains(list, "read_two") {
		t.Errorf("a personal token lists what it cannot call: %s", list)
	}
	want(t, "a tool that was picked", s.runs("notes", picked.Access), "read_one read_two")
	introspected := c.Post("/oauth/introspect", url.Values{"token": {billing.Access}}).JSON()
	want(t, "the introspected scope", rig.Text(t, introspected["scope"]), `"list"`)
	want(t, "the refreshed scope", c.Refresh(billing.Refresh, nil).Tokens().Scope, "list")
}

func TestOnlyANewConsentWidensReadOnly(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	c := s.client()
	wantNoExemptTool := func(tokens rig.Tokens) {
		t.Helper()
		for kind, token := range map[string]string{oauth.TypeAccess: tokens.Access, oauth.TypeRefresh: tokens.Refresh} {
			c.Post("/oauth/token", url.Values{
				"grant_type": {oauth.GrantExchange}, "subject_token_type": {kind}, "subject_token": {token},
				"scope": {"add"},
			}).WantError(http.StatusBadRequest, "invalid_scope")
		}
	}
	everything := s.request("notes", "mcp:tools")
	s.login(c, everything, "all")
	s.browser.Open(c.AuthorizeURL(everything)).Code() // it is remembered

	again := s.request("notes", "mcp:tools")
	again.Set("prompt", "consent")
	tokens := s.login(c, again, "read")
	want(t, "the scope", tokens.Scope, "mcp:tools:read")
	for _, page := range []string{"/account", "/admin/grants"} {
		s.browser.Open(s.URL + page).WantText("Limited to read-only tools")
	}
	wantNoExemptTool(tokens)
	if !s.browser.Open(c.AuthorizeURL(everything)).IsConsent() {
		t.Error("the older consent to everything is still remembered")
	}
	wantNoExemptTool(c.Exchange(s.browser.Open(c.AuthorizeURL(s.request("notes", tokens.Scope))).Code(), nil).Tokens())

	rig.CallTool(t, s.at("notes"), tokens.Access, "wipe", nil).Want(http.StatusForbidden)
	wider := s.login(c, s.request("notes", "mcp:tools:read wipe"), "all")
	want(t, "after a step-up", s.runs("notes", wider.Access), "read_one read_two wipe")
}

func TestReadOnlyHoldsAfterARefreshOrAnExchange(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	c := s.client()
	tokens := c.Refresh(s.login(c, s.request("notes", ""), "read").Refresh, nil).Tokens()
	want(t, "after a refresh", s.runs("notes", tokens.Access), "read_one read_two")

	agent := s.AddClient(t, "agent", "--grant", "token_exchange",
		"--resource", s.at("behind"), "--resource", s.at("billing"))
	exchangeFor := func(server string) rig.Tokens {
		return agent.Post("/oauth/token", url.Values{
			"grant_type": {oauth.GrantExchange}, "resource": {s.at(server)},
			"subject_token_type": {oauth.TypeAccess}, "subject_token": {tokens.Access},
		}).Tokens()
	}
	want(t, "on another server", s.runs("behind", exchangeFor("behind").Access), "read_one read_two")
	want(t, "on one that guards itself", exchangeFor("billing").Scope, "list")
}

func TestReadOnlyHoldsForToolsThatAreKnownOnlyAfterLinking(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	c := s.client()
	form := s.browser.Open(c.AuthorizeURL(s.request("linked", ""))).WantText("not known yet").Form("decision")
	code := s.browser.Post(choose(form, "read")).LinkKey("linked", "key-of-the-admin").Continue().Code()
	want(t, "after linking", s.runs("linked", c.Exchange(code, nil).Tokens().Access), "read_one read_two")
}
