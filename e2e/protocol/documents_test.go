package protocol

import (
	"fmt"
	"net/url"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
)

func TestLoginByMetadataDocument(t *testing.T) {
	t.Parallel()
	p := newPublisher(t)
	s := start(t, rig.Options{YAML: p.settings()})
	metadata := rig.Get(t, s.URL+metadataPath).JSON()
	equal(t, "advertised", metadata["client_id_metadata_document_supported"], true)
	contains(t, rig.Text(t, metadata["token_endpoint_auth_methods_supported"]), `"none"`, `"private_key_jwt"`)

	c := s.Client(t, p.publish(t, nil), "")
	consent := s.Browser(t).Open(c.AuthorizeURL(nil)).SignIn(rig.Admin, rig.Password)
	contains(t, consent.Text(),
		p.Listener.Addr().String()+" verified", "self-declared name is Notes app", "on your own computer")
	equal(t, "stored before consent", strings.Contains(s.Run("client", "list").OK(), c.ID), false)
	tokens := c.Refresh(c.Exchange(consent.Allow().Code(), nil).Tokens().Refresh, nil).Tokens()
	equal(t, "client_id", claim(t, tokens.Access, "client_id"), c.ID)
	contains(t, rig.CallTool(t, s.MCP, tokens.Access, "echo", rig.JSON{"message": "hello"}).Want(200).Body, "hello")
	equal(t, "fetches", p.requests.Load(), 1)
	s.WantEvent(t, rig.Event{Type: "client_metadata_fetched", Client: c.ID})
	s.WantEvent(t, rig.Event{Type: "client_metadata_cache_hit", Client: c.ID})

	wantPage(t, s.browser.Open(c.AuthorizeURL(url.Values{"redirect_uri": {webRedirect}})), 400)
	s.Client(t, c.ID, "a-secret").Refresh(tokens.Refresh, nil).WantError(401, "invalid_client")
	s.Run("client", "set", c.ID, "--disabled").OK()
	c.Refresh(tokens.Refresh, nil).WantError(401, "invalid_client")
	rig.Ping(t, s.MCP, tokens.Access).Want(401)
}

func TestBadDocumentsAreRefused(t *testing.T) {
	t.Parallel()
	p := newPublisher(t)
	s := start(t, rig.Options{YAML: p.settings()})
	for id, reason := range map[string]string{
		"http://" + p.Listener.Addr().String() + "/c":                "must begin with https",
		"https://alice:hunter2@" + p.Listener.Addr().String() + "/c": "no user name",
		p.URL + "/": "must have a path", p.URL + "/c?key=hunter2": "no query", p.URL + "/c#x": "no query or fragment",
		p.URL + "/a/../c": "no dot segment", p.URL + "/a/%2e%2e/c": "no dot segment",
	} {
		s.wantUnidentified(id, reason)
	}
	equal(t, "fetches of malformed ids", p.requests.Load(), 0)
	equal(t, "blocked events", len(s.Events(rig.Event{Type: "client_metadata_fetch_blocked"})), 7)
	equal(t, "a credential is in the log", strings.Contains(s.Log(), "hunter2"), false)

	moved := p.newURL()
	p.serve(moved, 302, "", "Location", p.publish(t, rig.JSON{"client_id": moved}))
	for id, reason := range map[string]string{
		moved: "redirects", p.newURL(): "does not exist",
		p.publish(t, nil, "Content-Type", "text/plain"):                             "Content-Type",
		p.publish(t, rig.JSON{"padding": strings.Repeat("x", 1<<20)}):               "larger than 1 MiB",
		p.publish(t, rig.JSON{"client_name": ""}):                                   "client_name is required",
		p.publish(t, rig.JSON{"redirect_uris": []string{"javascript:alert(1)"}}):    "javascript",
		p.publish(t, rig.JSON{"client_secret": "x"}):                                "shared secret",
		p.publish(t, rig.JSON{"token_endpoint_auth_method": "client_secret_basic"}): "shared secret",
		p.publish(t, rig.JSON{"token_endpoint_auth_method": "private_key_jwt"}):     "one of jwks and jwks_uri",
	} {
		s.wantUnidentified(id, reason)
		s.Client(t, id, "").Refresh("x", nil).WantError(401, "invalid_client")
		s.WantEvent(t, rig.Event{Type: "client_metadata_fetch_failed", Client: id})
	}
	other := p.publish(t, rig.JSON{"client_id": p.newURL()})
	s.wantUnidentified(other, "must equal its URL")
	s.WantEvent(t, rig.Event{Type: "client_metadata_id_mismatch", Client: other})
}

func TestSettingsDecideWhichDocumentsAreFetched(t *testing.T) {
	t.Parallel()
	p := newPublisher(t)
	s := start(t, rig.Options{YAML: p.settings() + "client_metadata: {allow_domains: [127.0.0.1]}"})
	c := s.Client(t, p.publish(t, nil), "")
	tokens := s.login(c, nil)
	for _, step := range []struct{ yaml, reason, event string }{
		{fmt.Sprintf("network: {ca_file: %q}", p.caFile), "not public", "client_metadata_fetch_blocked"},
		{p.settings() + "client_metadata: {allow_domains: [localhost]}",
			"does not accept clients from", "client_metadata_fetch_blocked"},
		{p.settings() + "client_metadata: {allow_domains: [127.0.0.1], deny_domains: [127.0.0.1]}",
			"does not accept clients from", "client_metadata_fetch_blocked"},
		{p.settings() + "client_metadata: {enabled: false}", "does not accept client metadata documents", ""},
	} {
		s.YAML = step.yaml
		s.Restart()
		id := p.publish(t, nil)
		s.wantUnidentified(id, step.reason)
		c.Refresh(tokens.Refresh, nil).WantError(401, "invalid_client")
		if step.event != "" {
			s.WantEvent(t, rig.Event{Type: step.event, Client: id})
		}
	}
	equal(t, "advertised",
		rig.Get(t, s.URL+metadataPath).JSON()["client_id_metadata_document_supported"] == true, false)

	s.YAML = "network: {allow_private: [127.0.0.1]}"
	s.Restart()
	id := p.publish(t, nil)
	s.wantUnidentified(id, "did not answer over https")
	contains(t, s.WantEvent(t, rig.Event{Type: "client_metadata_fetch_failed", Client: id}).Detail, "certificate")
	equal(t, "fetches", p.requests.Load(), 1)
}

func TestMadeUpURLsDoNotLockOutAKnownClient(t *testing.T) {
	t.Parallel()
	p := newPublisher(t)
	s := start(t, rig.Options{YAML: p.settings()})
	c := s.Client(t, p.publish(t, nil, uncached...), "")
	tokens := s.login(c, nil)
	for range 40 {
		wantPage(t, s.browser.Open(s.Client(t, p.newURL(), "").AuthorizeURL(nil)), 400)
	}
	s.WantEvent(t, rig.Event{Type: "client_metadata_rate_limited"})
	before := p.requests.Load()
	c.Refresh(tokens.Refresh, nil).Tokens()
	equal(t, "fetches for the known client", p.requests.Load()-before, 1)
}
