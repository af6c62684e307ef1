package grants

import (
	"net/url"
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
	"github.com/usher-mcp/usher/internal/oauth"
)

func TestAnAccessTokenAloneOnlyNarrows(t *testing.T) {
	t.Parallel()
	s := newSite(t, settings{"notes": "consent_exempt: [status]"})
	c := s.public()
	s.set(c, "--access-ttl", "10m")
	parent := s.login(c, s.ask("read write", "notes", "wiki"))
	s.set(c, "--access-ttl", "0")
	res := exchange(c, oauth.TypeAccess, parent.Access, s.ask("read", "notes"))
	child := res.Tokens()
	want(t, "issued_token_type", res.JSON()["issued_token_type"], oauth.TypeAccess)
	want(t, "the refresh token", child.Refresh, "")
	want(t, "exp", claims(t, child.Access)["exp"], claims(t, parent.Access)["exp"])
	want(t, "act", claims(t, child.Access)["act"], nil)
	s.opens("notes", child.Access, "read")
	s.refuses("wiki", child.Access)

	for _, scope := range []string{
		"write", "read write", "status", "mcp:tools", "tool:write", "notes/write", "raed", "read raed", "openid",
	} {
		exchange(c, oauth.TypeAccess, child.Access, s.ask(scope)).WantError(400, "invalid_scope")
	}
	exchange(c, oauth.TypeAccess, child.Access, s.ask("", "wiki")).WantError(400, "invalid_target")
	s.opens("notes", exchange(c, oauth.TypeAccess, child.Access, nil).Tokens().Access, "read")
	for _, bad := range []url.Values{
		{"subject_token": nil},
		{"subject_token": {parent.Refresh}},
		{"subject_token_type": nil},
		{"subject_token_type": {oauth.TypeRefresh}},
		{"requested_token_type": {oauth.TypeRefresh}},
		{"actor_token": {parent.Access}},
	} {
		exchange(c, oauth.TypeAccess, child.Access, bad).WantError(400, "invalid_request")
	}
	exchange(s.public(), oauth.TypeAccess, child.Access, nil).WantError(400, "invalid_request")
	exchange(s.public(), oauth.TypeRefresh, parent.Refresh, nil).WantError(400, "invalid_request")
	exchange(s.Register(t, nil), oauth.TypeAccess, child.Access, nil).WantError(400, "unauthorized_client")

	c.Revoke(parent.Refresh).Want(200)
	s.refuses("notes", child.Access)
	exchange(c, oauth.TypeAccess, child.Access, nil).WantError(400, "invalid_request")
}

func TestWideningStopsAtThisGrantsConsent(t *testing.T) {
	t.Parallel()
	s := newSite(t, settings{"notes": "consent_exempt: [stat*]"})
	for kind, c := range map[string]*rig.Client{
		oauth.TypeRefresh: s.public(),
		oauth.TypeAccess:  s.confidential("app", "notes", "wiki"),
	} {
		wantText(t, s.open(c.AuthorizeURL(s.ask("", "notes"))).Text(), "without asking you: stat*")
		tokens := c.Exchange(s.code(c, s.ask("", "notes"), "read", "write"), s.ask("read")).Tokens()
		s.login(c, s.ask("", "notes", "wiki")) // another device, which was allowed everything
		subject := map[string]string{oauth.TypeRefresh: tokens.Refresh, oauth.TypeAccess: tokens.Access}[kind]

		exchange(c, kind, subject, s.ask("read wipe")).WantError(400, "invalid_scope")
		exchange(c, kind, subject, s.ask("mcp:tools")).WantError(400, "invalid_scope")
		exchange(c, kind, subject, s.ask("read", "wiki")).WantError(400, "invalid_target")
		c.Refresh(tokens.Refresh, s.ask("status")).WantError(400, "invalid_scope")
		s.opens("notes", exchange(c, kind, subject, s.ask("read write status")).Tokens().Access,
			"read", "status", "write")
		s.opens("notes", c.Refresh(tokens.Refresh, s.ask("read write")).Tokens().Access, "read", "write")

		s.set(c, "--scope", "read")
		exchange(c, kind, subject, s.ask("status")).WantError(400, "invalid_scope")
		exchange(c, kind, subject, s.ask("write")).WantError(400, "invalid_scope")
	}
}

func TestAnExchangeSpendsTheRefreshToken(t *testing.T) {
	t.Parallel()
	s := newSite(t, settings{
		"":      "tokens: {refresh_grace: 0s}",
		"notes": `consent_exempt: [status], allow: [{who: ["*"], tools: [read]}]`,
	})
	c := s.public()
	first := s.login(c, s.ask("read", "notes"))
	exchange(c, oauth.TypeRefresh, first.Refresh, s.ask("status")).
		WantError(400, "invalid_scope") // exempt from consent, not from rules
	next := c.Refresh(exchange(c, oauth.TypeRefresh, first.Refresh, nil).Tokens().Refresh, nil).Tokens()
	exchange(c, oauth.TypeRefresh, first.Refresh, nil).WantError(400, "invalid_request")
	s.refuses("notes", next.Access)
}

var delegation = settings{
	"notes": "exchange_from: [{server: wiki, clients: [second], scopes: [status]}]",
	"wiki": "consent_exempt: [status], " +
		"exchange_from: [{server: notes, clients: [agent, listless, open], scopes: [read, write]}]",
}

func TestAnotherAudienceNeedsARule(t *testing.T) {
	t.Parallel()
	s := newSite(t, delegation)
	c, agent := s.public(), s.confidential("agent", "wiki", "billing")
	subject := s.login(c, s.ask("read", "notes")).Access
	token := exchange(agent, oauth.TypeAccess, subject, url.Values{"audience": {"wiki"}}).Tokens().Access
	got := claims(t, token)
	want(t, "act", rig.Text(t, got["act"]), `{"sub":"client:agent"}`)
	want(t, "client_id", got["client_id"], "agent")
	want(t, "sub", got["sub"], claims(t, subject)["sub"])
	want(t, "exp", got["exp"], claims(t, subject)["exp"])
	s.opens("wiki", token, "read", "write")
	s.refuses("notes", token)

	narrow := exchange(agent, oauth.TypeAccess, token, s.ask("read")).Tokens().Access
	want(t, "act after narrowing", rig.Text(t, claims(t, narrow)["act"]), `{"sub":"client:agent"}`)
	for _, scope := range []string{"write", "status"} {
		exchange(agent, oauth.TypeAccess, narrow, s.ask(scope)).WantError(400, "invalid_scope")
	}
	exchange(agent, oauth.TypeAccess, subject, s.ask("status", "wiki")).WantError(400, "invalid_scope")
	exchange(agent, oauth.TypeAccess, subject, s.ask("", "billing")).WantError(400, "invalid_target")
	exchange(agent, oauth.TypeAccess, subject, s.ask("", "wiki", "billing")).WantError(400, "invalid_target")
	exchange(agent, oauth.TypeAccess, s.login(c, s.ask("", "billing")).Access, s.ask("", "wiki")).
		WantError(400, "invalid_target")
	for _, other := range []*rig.Client{
		c, s.confidential("unnamed", "wiki"), s.confidential("listless"),
		s.AddClient(t, "open", "--public", "--grant", "token_exchange", "--resource", s.at("wiki")),
	} {
		exchange(other, oauth.TypeAccess, subject, s.ask("", "wiki")).WantError(400, "invalid_target")
	}
	c.Revoke(subject).Want(200)
	s.refuses("wiki", token, narrow)
}

func TestAnActorsTokensEndWithIt(t *testing.T) {
	t.Parallel()
	s := newSite(t, delegation)
	agent, second := s.confidential("agent", "wiki"), s.confidential("second", "notes")
	subject := s.login(s.public(), s.ask("read", "notes")).Access
	for _, end := range []func(token string){
		func(token string) { agent.Revoke(token).Want(200) },
		func(string) { s.Run("grant", "revoke", "--client", agent.ID).OK() },
		func(string) { s.Run("client", "delete", agent.ID).OK(); agent = s.confidential("agent", "wiki") },
		func(string) { s.set(agent, "--disabled") },
	} {
		token := exchange(agent, oauth.TypeAccess, subject, s.ask("read", "wiki")).Tokens().Access
		onward := exchange(second, oauth.TypeAccess, token, s.ask("", "notes")).Tokens().Access
		want(t, "act", rig.Text(t, claims(t, onward)["act"]), `{"act":{"sub":"client:agent"},"sub":"client:second"}`)
		s.opens("notes", onward, "status")
		second.Revoke(token).WantError(400, "invalid_grant")
		end(token)
		s.refuses("wiki", token)
		s.refuses("notes", onward)
		s.opens("notes", subject, "read")
	}
}
