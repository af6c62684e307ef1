package grants

import (
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
	"github.com/usher-mcp/usher/internal/oauth"
)

func TestOneCommandMakesAMachine(t *testing.T) {
	t.Parallel()
	u := rig.Start(t, rig.Options{})
	c := u.AddClient(t, "ci", "--grant", "client_credentials", "--resource", u.MCP)
	tokens := machine(c, nil).Tokens()
	want(t, "the refresh token", tokens.Refresh, "")
	want(t, "the scope", tokens.Scope, "mcp:tools mcp:resources mcp:prompts")
	want(t, "sub", claims(t, tokens.Access)["sub"], "client:ci")
	wantText(t, rig.CallTool(t, u.MCP, tokens.Access, "whoami", nil).Want(200).Body, "client:ci")

	machine(u.Client(t, c.ID, "wrong"), nil).WantError(401, "invalid_client")
	machine(u.Client(t, c.ID, ""), nil).WantError(401, "invalid_client")
	registered := u.Register(t, rig.JSON{
		"grant_types":                []string{oauth.GrantCode, oauth.GrantClientCredentials},
		"token_endpoint_auth_method": oauth.AuthBasic,
	})
	machine(registered, nil).WantError(400, "unauthorized_client")
	wantText(t, u.Run("client", "set", registered.ID, "--grant", "client_credentials").Stderr, "registered itself")
	wantText(t, u.Run("client", "add", "open", "--public", "--grant", "client_credentials").Stderr,
		"a public client cannot")

	// The only server is not thereby the default audience.
	machine(u.AddClient(t, "listless", "--grant", "client_credentials"), nil).WantError(400, "invalid_target")
}

func TestAMachineKeepsToRulesAndItsCeiling(t *testing.T) {
	t.Parallel()
	s := newSite(t, settings{
		"notes": `allow: [{who: ["client:ci"], tools: [read, write]}]`,
		"wiki":  "default_scopes: [status]",
	})
	ci, other := s.confidential("ci", "notes", "wiki"), s.confidential("other", "notes")
	machine(other, s.ask("", "notes")).WantError(400, "invalid_scope")
	s.opens("wiki", machine(ci, s.ask("", "wiki")).Tokens().Access, "status")
	token := machine(ci, s.ask("", "notes")).Tokens().Access
	s.opens("notes", token, "read", "write")

	narrow := exchange(ci, oauth.TypeAccess, token, s.ask("read")).Tokens().Access
	exchange(ci, oauth.TypeAccess, narrow, s.ask("write")).WantError(400, "invalid_scope")
	s.set(ci, "--scope", "read")
	s.opens("notes", token, "read")
	machine(ci, s.ask("write", "notes")).WantError(400, "invalid_scope")
}

func TestRevokingMachineTokens(t *testing.T) {
	t.Parallel()
	s := newSite(t, nil)
	ci, other := s.confidential("ci", "notes"), s.confidential("other", "notes")
	working := func(c *rig.Client) string {
		t.Helper()
		token := machine(c, s.ask("read", "notes")).Tokens().Access
		s.opens("notes", token, "read")
		return token
	}
	first, second, foreign := working(ci), working(ci), working(other)
	child := exchange(ci, oauth.TypeAccess, first, nil).Tokens().Access
	ci.Revoke(foreign).WantError(400, "invalid_grant")
	ci.Revoke(first).Want(200)
	ci.Revoke(first).Want(200)
	s.Restart()
	s.refuses("notes", first, child)
	s.opens("notes", second, "read")

	s.Run("grant", "revoke", "--client", ci.ID).OK()
	s.refuses("notes", second)
	third := working(ci)
	s.set(ci, "--disabled")
	s.refuses("notes", third)
	s.Run("client", "delete", ci.ID).OK()
	working(s.confidential(ci.ID, "notes"))
	s.refuses("notes", third)
	s.opens("notes", foreign, "read")
}
