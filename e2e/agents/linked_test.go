package agents

import (
	"fmt"
	"net/url"
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
	"github.com/usher-mcp/usher/internal/oauth"
)

func TestAnIdentityAssertionDoesNotReachALinkedAccount(t *testing.T) {
	t.Parallel()
	p, backend := newIssuer(t), toolBackend(t)
	s := start(t, fmt.Sprintf(`providers:
  corp: {issuer: %q, client_id: usher, client_secret: s, allow: ["*"], identity_assertions: true}
servers:
  app: {backend: %q}
  search: {backend: %[2]q, user_auth: {secret: {header: X-Api-Key}}}
`, p.URL, backend.URL))
	app, search := s.at("app"), s.at("search")
	agent := s.AddClient(t, "agent",
		"--grant", "jwt_bearer", "--grant", "token_exchange", "--resource", app, "--resource", search)
	grant := func(asserted []string, asked ...string) url.Values {
		usual := rig.JSON{"sub": "ann", "client_id": "agent", "resource": asserted}
		form := asserting(p.jwt(t, identityGrantTyp, s.URL, usual))
		form["resource"] = asked
		return form
	}
	both := []string{app, search}
	for _, form := range []url.Values{grant([]string{search}), grant(both), grant(both, search)} {
		refused(t, s.token(t, agent, nil, form), 400, "invalid_target", "needs their consent")
	}

	token := s.token(t, agent, nil, grant(both, app)).Tokens().Access
	opens(t, app, token, "read", "write")
	s.token(t, agent, nil, exchange(oauth.TypeAccess, token, search)).Want(400)
}

func TestTokensWithoutConsentEndWhenTheirServerGetsUserAuth(t *testing.T) {
	t.Parallel()
	p, backend := newIssuer(t), toolBackend(t)
	settings := func(ofSearch string) string {
		return fmt.Sprintf(`providers:
  corp: {issuer: %q, client_id: usher, client_secret: s, allow: ["*"], identity_assertions: true}
servers:
  app: {backend: %q}
  search: {backend: %[2]q, %s}
`, p.URL, backend.URL, ofSearch)
	}
	s := start(t, settings("exchange_from: [{server: app, clients: [agent], scopes: [read]}]"))
	app, search := s.at("app"), s.at("search")
	agent := s.AddClient(t, "agent",
		"--grant", "jwt_bearer", "--grant", "token_exchange", "--resource", app, "--resource", search)
	claims := rig.JSON{"sub": "ann", "client_id": "agent", "resource": []string{app, search}}
	asserted := s.token(t, agent, nil, asserting(p.jwt(t, identityGrantTyp, s.URL, claims))).Tokens().Access
	forApp := s.Register(t, nil).Login(url.Values{"resource": {app}}).Access
	delegated := s.token(t, agent, nil, exchange(oauth.TypeAccess, forApp, search)).Tokens().Access
	consented := s.Register(t, nil).Login(url.Values{"resource": {search}}).Access
	for _, token := range []string{asserted, delegated} {
		rig.Ping(t, search, token).Want(200)
	}

	s.YAML = settings("user_auth: {secret: {header: X-Api-Key}}")
	s.Restart()
	for _, token := range []string{asserted, delegated} {
		rig.Ping(t, search, token).Want(401)
	}
	rig.Ping(t, search, consented).Want(200)
	rig.Ping(t, app, asserted).Want(200)
}
