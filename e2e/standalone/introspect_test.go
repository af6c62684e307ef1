package standalone

import (
	"net/url"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
)

func TestWhoMayIntrospectWhat(t *testing.T) {
	t.Parallel()
	for _, format := range []string{"jwt", "opaque"} {
		t.Run(format, func(t *testing.T) {
			t.Parallel()
			s := newSite(t)
			u := rig.Start(t, rig.Options{YAML: s.settings(t, format)})
			u.AddUser("alice", "--email", "alice@example.com", "--group", "eng")
			app, server, gateway := u.Register(t, confidential),
				addMachine(t, u, "server", s.Resource),
				addMachine(t, u, "gateway", u.MCP)
			app.User = "alice"
			tokens := app.Login(ask(s.Resource, "read"))
			if strings.Contains(tokens.Access, ".") != (format == "jwt") {
				t.Errorf("the token is not %s", format)
			}

			public := u.Register(t, nil)
			introspect(public, public.Login(nil).Access).WantError(401, "invalid_client")
			introspect(
				u.AddClient(t, "open", "--public", "--grant", "device_code", "--resource", s.Resource), tokens.Access,
			).WantError(401, "invalid_client")
			for _, c := range []*rig.Client{
				u.Client(t, "", ""), u.Client(t, "server", ""), u.Client(t, "server", "wrong"),
			} {
				introspect(c, tokens.Access).WantError(401, "invalid_client")
			}
			introspect(server, "").WantError(400, "invalid_request")

			res := introspect(server, tokens.Access)
			wantText(t, res.Header.Get("Cache-Control"), "no-store")
			wantFields(t, res.JSON(), rig.JSON{
				"active":     true,
				"iss":        u.URL,
				"aud":        s.Resource,
				"scope":      "read",
				"client_id":  app.ID,
				"token_type": "Bearer",
				"username":   "alice",
				"email":      "alice@example.com",
				"groups":     []string{"eng"},
			})
			wantFields(t, introspect(app, tokens.Access).JSON(),
				rig.JSON{"active": true, "username": nil, "email": nil, "groups": nil})
			wantFields(t, introspect(app, tokens.Refresh).JSON(),
				rig.JSON{"active": true, "aud": nil, "token_type": nil})
			wantInactive(t, u.Register(t, confidential), tokens.Access)
			wantInactive(t, gateway, tokens.Access)
			wantInactive(t, u.AddClient(t, "empty", "--grant", "refresh_token"),
				app.Login(nil).Access) // though it is for the default audience
			for _, token := range []string{
				tokens.Refresh,
				"nonsense",
				"usher_",
				"usher_\x00é",
				tokens.Access[:len(tokens.Access)-4] + "AAAA",
			} {
				wantInactive(t, server, token)
			}
			asker := u.AddClient(t, "asker", "--grant", "refresh_token", "--resource", s.Resource)
			wantFields(t, introspect(asker, tokens.Access).JSON(), rig.JSON{"active": true})

			both := app.Login(url.Values{
				"resource": {u.MCP, u.URL + "/other/mcp"},
				"scope":    {"mcp/mcp:tools other/mcp:prompts"},
			}).Access
			rig.Ping(t, u.MCP, both).Want(200)
			wantFields(t, introspect(gateway, both).JSON(), rig.JSON{"aud": u.MCP, "scope": "mcp:tools"})
			rig.Ping(t, u.MCP, tokens.Access).WantError(401, "invalid_token")

			signed := introspect(server, tokens.Access, "Accept", "application/token-introspection+jwt").Want(200)
			wantText(t, signed.Header.Get("Content-Type"), "application/token-introspection+jwt")
			wantFields(t, part(t, signed.Body, 0), rig.JSON{"typ": "token-introspection+jwt"})
			wantFields(t, part(t, signed.Body, 1), rig.JSON{
				"iss":                 u.URL,
				"aud":                 "server",
				"sub":                 nil,
				"exp":                 nil,
				"token_introspection": res.JSON(),
			})
			rig.Ping(t, u.MCP, signed.Body).WantError(401, "invalid_token")

			next := app.Refresh(tokens.Refresh, nil).Tokens()
			wantInactive(t, app, tokens.Refresh)
			u.Run("user", "disable", "alice").OK()
			wantInactive(t, server, next.Access)
			wantInactive(t, app, next.Refresh)
			u.Run("user", "enable", "alice").OK()
			u.Restart()
			wantFields(t, introspect(server, next.Access).JSON(), rig.JSON{"active": true})
			app.Revoke(next.Access).Want(200)
			wantInactive(t, server, next.Access)
			wantInactive(t, app, next.Refresh)
		})
	}
}

func TestOpaqueTokensExpire(t *testing.T) {
	t.Parallel()
	u := rig.Start(t, rig.Options{YAML: "tokens: {format: opaque}\n"})
	c := addMachine(t, u, "ci", u.MCP, "--access-ttl", "1s")
	token := machineToken(c, u.MCP).Tokens().Access
	wantText(t, token[:6], "usher_")
	rig.Eventually(t, "the token to expire", func() bool { return introspect(c, token).JSON()["active"] == false })
	rig.Ping(t, u.MCP, token).WantError(401, "invalid_token")
}
