package providers

import (
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
	"github.com/usher-mcp/usher/internal/testenv"
)

const masterKey = "USHER_MASTER_KEY=AAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA="

var (
	signInPage  = reply{200, "text/html; charset=utf-8", "<!DOCTYPE html><title>Sign-In Prohibited</title>"}
	serverError = reply{500, "application/json", `{"error":"server_error"}`}
)

// site is an Usher whose provider corp is an imitation. The server at /repos gets the provider's token.
type site struct {
	*rig.Usher
	p      *imitation
	client *rig.Client
}

// newSite takes further settings of the provider, each followed by a comma, and further lines for the file.
func newSite(t *testing.T, q quirks, provider, more string) site {
	t.Parallel()
	return newSiteOn(t, "", q, provider, more)
}

// newSiteOn is newSite with a database of the caller's choice.
func newSiteOn(t *testing.T, database string, q quirks, provider, more string) site {
	p := newImitation(t)
	p.quirks.Store(&q)
	if !strings.Contains(provider, "allow:") {
		provider += ` allow: ["group:eng"],`
	}
	u := rig.Start(t, rig.Options{Database: database, Env: []string{masterKey}, YAML: fmt.Sprintf(`
rate_limits: {enabled: false}
providers:
  corp: {%s issuer: %q, client_id: usher, client_secret: s}
servers:
  app: {backend: %[3]q, path: /mcp, default: true}
  repos: {backend: %[3]q, path: /repos, forward_token: corp}
%s`, provider, p.URL, rig.NewBackend(t, nil).URL, more)})
	return site{u, p, u.Register(t, nil)}
}

func (s site) answer(path string, r reply) {
	s.p.quirks.Store(&quirks{userinfo: true, replies: map[string]reply{path: r}})
}

func (s site) recover() { s.p.quirks.Store(&quirks{userinfo: true}) }

// refreshUntilRefused returns the last tokens that were issued.
func (s site) refreshUntilRefused(t *testing.T, tokens rig.Tokens) rig.Tokens {
	t.Helper()
	rig.Eventually(t, "a refresh to be refused", func() bool {
		res := s.client.Refresh(tokens.Refresh, nil)
		if res.Status == http.StatusOK {
			tokens = res.Tokens()
			return false
		}
		res.WantError(400, "invalid_grant")
		return true
	})
	return tokens
}

func (s site) wantNothingRevoked(t *testing.T) {
	t.Helper()
	if revoked := s.Events(rig.Event{Type: "grant_revoked"}); len(revoked) > 0 {
		t.Errorf("grants were revoked: %v", revoked)
	}
}

// signInAgain wants page to be the sign-in page, and takes the provider's button on it.
func (s site) signInAgain(t *testing.T, b *rig.Browser, page *rig.Page, subject string) *rig.Page {
	t.Helper()
	return b.Open(s.p.approve(b.Post(page.Form("provider").With("provider", "corp")).Callback(), subject, "eng"))
}

func TestRepliesThatMeanRemoval(t *testing.T) {
	t.Parallel()
	dex := reply{400, "application/json",
		`{"error":"invalid_request","error_description":"Refresh token is invalid."}`}
	for name, c := range map[string]struct {
		provider, path string
		reply          reply
	}{
		"invalid_request":                 {"", "/token", dex},
		"Gitea's page for disabled users": {"type: gitea,", "/userinfo", signInPage},
	} {
		t.Run(name, func(t *testing.T) {
			s := newSite(t, quirks{userinfo: true}, c.provider, "")
			_, tokens := s.p.login(t, s.Usher, s.client, "ann")
			s.answer(c.path, c.reply)
			s.client.Refresh(tokens.Refresh, nil).WantError(400, "invalid_grant")
			rig.Ping(t, s.MCP, tokens.Access).Want(401)
		})
	}
}

func TestAFreshIDTokenCountsWhileUserinfoFails(t *testing.T) {
	s := newSite(t, quirks{userinfo: true}, "", "")
	_, tokens := s.p.login(t, s.Usher, s.client, "ann")
	failing := map[string]reply{"/userinfo": serverError}

	s.p.quirks.Store(&quirks{replies: failing, claims: rig.JSON{"groups": []string{"eng", "ops"}}})
	tokens = s.client.Refresh(tokens.Refresh, nil).Tokens()
	if users := s.Run("user", "list").OK(); !strings.Contains(fmt.Sprint(users), "ops") {
		t.Errorf("the new group is not in %v", users)
	}
	s.p.quirks.Store(&quirks{replies: failing, claims: rig.JSON{"groups": []string{"ops"}}})
	s.client.Refresh(tokens.Refresh, nil).WantError(400, "invalid_grant")
}

func TestAnOutageEndsAccessAfterMaxUnconfirmed(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		provider, path string
		reply          reply
	}{
		"an error at the token endpoint": {"", "/token", serverError},
		"a page in place of userinfo":    {"", "/userinfo", signInPage},
		"a page in place of Gitea":       {"type: gitea,", "/token", signInPage},
	} {
		t.Run(name, func(t *testing.T) {
			s := newSite(t, quirks{userinfo: true}, c.provider+" max_unconfirmed: 1s,", "")
			b, tokens := s.p.login(t, s.Usher, s.client, "ann")
			code := b.Open(s.client.AuthorizeURL(nil)).Allow().Code()
			s.answer(c.path, c.reply)
			tokens = s.refreshUntilRefused(t, tokens)
			s.client.Exchange(code, nil).WantError(400, "invalid_grant")
			if !b.Open(s.URL + "/account").IsSignIn() {
				t.Error("the browser's session still counts")
			}

			s.recover()
			s.client.Refresh(tokens.Refresh, nil).Tokens()
			s.wantNothingRevoked(t)
		})
	}
}

func TestAnUnconfirmedUserStaysRefusedAcrossARestart(t *testing.T) {
	t.Parallel()
	for name, database := range map[string]string{"SQLite": "", "PostgreSQL": testenv.Postgres(t).NewDatabase(t)} {
		t.Run(name, func(t *testing.T) {
			s := newSiteOn(t, database, quirks{userinfo: true}, "max_unconfirmed: 2s,", "")
			_, tokens := s.p.login(t, s.Usher, s.client, "ann")
			s.answer("/token", serverError)
			tokens = s.refreshUntilRefused(t, tokens)
			s.Restart()
			s.client.Refresh(tokens.Refresh, nil).WantError(400, "invalid_grant")

			s.recover()
			s.client.Refresh(tokens.Refresh, nil).Tokens()
			s.wantNothingRevoked(t)
		})
	}
}

func TestMaxUnconfirmedBoundsLongTokensAndStreams(t *testing.T) {
	s := newSite(t, quirks{userinfo: true}, "max_unconfirmed: 1s,", "tokens: {access_ttl: 1s}")
	backend := rig.NewBackend(t, func(w http.ResponseWriter, r *http.Request) {
		if r.Method != http.MethodGet {
			http.Error(w, "only streams", http.StatusTeapot)
			return
		}
		w.Header().Set("Content-Type", "text/event-stream")
		_, _ = io.WriteString(w, ": open\n\n")
		_ = http.NewResponseController(w).Flush()
		<-r.Context().Done()
	})
	servers := fmt.Sprintf("servers:\n  events: {backend: %q, path: /events}\n", backend.URL)
	s.Reload(strings.Replace(s.YAML, "servers:\n", servers, 1))
	events := s.URL + "/events"
	rig.Eventually(t, "the reload", func() bool { return rig.Ping(t, events, "").Status == 401 })
	c := s.AddClient(t, "agent", "--redirect-uri", rig.Redirect, "--resource", events, "--access-ttl", "24h")
	b := s.Browser(t)
	consent := s.signInAgain(t, b, b.Open(c.AuthorizeURL(url.Values{"resource": {events}})), "ann")
	token := c.Exchange(consent.Allow().Code(), nil).Tokens().Access

	stream := rig.OpenStream(t, events, token)
	rig.Eventually(t, "the open stream to have the provider asked", func() bool { return s.p.refreshes.Load() > 0 })
	rig.Ping(t, events, token).Want(http.StatusTeapot)

	s.answer("/token", serverError)
	stream.WantClosed()
	rig.Ping(t, events, token).Want(401)
	s.wantNothingRevoked(t)
}

func TestARefreshTokenThatEndsBeforeTheFirstCheck(t *testing.T) {
	s := newSite(t, quirks{tokens: rig.JSON{"expires_in": 1, "refresh_expires_in": 1}}, "max_unconfirmed: 3s,", "")
	b, tokens := s.p.login(t, s.Usher, s.client, "ann")
	if log := s.Log(); !strings.Contains(log, "offline_access") {
		t.Errorf("no warning names the cure in %s", log)
	}
	tokens = s.refreshUntilRefused(t, tokens)

	// A session that led straight to consent would give a code that cannot be redeemed.
	s.p.quirks.Store(new(quirks))
	s.client.Exchange(s.signInAgain(t, b, b.Open(s.client.AuthorizeURL(nil)), "ann").Allow().Code(), nil).Tokens()
	s.client.Refresh(tokens.Refresh, nil).Tokens()
	s.wantNothingRevoked(t)
}

func TestOnlyTheServerThatGetsAnEndedTokenNeedsANewSignIn(t *testing.T) {
	s := newSite(t, quirks{tokens: rig.JSON{"expires_in": 1, "refresh_expires_in": 1}}, "", "")
	repos, c := s.URL+"/repos", s.Register(t, nil)
	forRepos := url.Values{"resource": {repos}}
	b, other := s.p.login(t, s.Usher, s.client, "ann")
	authorize := func() *rig.Page { return b.Open(c.AuthorizeURL(forRepos)) }
	page := authorize()
	if page.IsSignIn() { // on a slow machine the token has ended already
		page = s.signInAgain(t, b, page, "ann")
	}
	tokens := c.Exchange(page.Allow().Code(), nil).Tokens()

	rig.Eventually(t, "its token to end", func() bool { return rig.Ping(t, repos, tokens.Access).Status == 401 })
	c.Refresh(tokens.Refresh, nil).WantError(400, "invalid_grant")
	rig.Ping(t, s.MCP, other.Access).Want(200)
	s.client.Refresh(other.Refresh, nil).Tokens()
	if !b.Open(s.client.AuthorizeURL(nil)).IsConsent() {
		t.Error("another server needs a new sign-in")
	}
	device := s.AddClient(t, "tv", "--public", "--grant", "device_code", "--resource", repos)
	devicePage := fmt.Sprint(device.Post("/oauth/device/code", forRepos).Want(200).JSON()["verification_uri_complete"])
	if !b.Open(devicePage).IsSignIn() {
		t.Error("a device can be allowed without a new sign-in")
	}

	s.p.quirks.Store(new(quirks))
	renewed := c.Exchange(s.signInAgain(t, b, authorize(), "ann").Allow().Code(), nil).Tokens()
	rig.Ping(t, repos, renewed.Access).Want(200)
	rig.Ping(t, repos, tokens.Access).Want(200)
	if !b.Open(devicePage).IsConsent() {
		t.Error("the device cannot be allowed after the new sign-in")
	}
	s.wantNothingRevoked(t)
}

func TestGiteasAddressesCountOnlyIfTheOperatorSaysSo(t *testing.T) {
	t.Parallel()
	const provider = `type: gitea, allow: ["domain:partner.example"],`
	active := quirks{claims: rig.JSON{"email": "x@partner.example", "email_verified": true}}
	t.Run("by default", func(t *testing.T) {
		s := newSite(t, active, provider, "")
		_, page := s.p.visit(t, s.Usher, s.client, "x", "eng")
		if page.IsConsent() || page.Callback().Get("error") != "access_denied" {
			t.Error("an address that nobody confirmed was admitted")
		}
		if !strings.Contains(s.Log(), "assume_email_verified") {
			t.Error("the log does not name the setting")
		}
	})
	t.Run("with assume_email_verified", func(t *testing.T) {
		s := newSite(t, active, provider+" assume_email_verified: true,", "")
		s.p.login(t, s.Usher, s.client, "x")
	})
}
