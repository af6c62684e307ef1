package console

import (
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/usher-mcp/usher/e2e/rig"
)

func TestAccount(t *testing.T) {
	t.Parallel()
	u := rig.Start(t, rig.Options{YAML: "rate_limits: {sign_in: {rate: 0.001, burst: 2}}\n"})
	u.AddUser("alice")
	alice := signIn(t, u, "alice", "/account")

	t.Run("connections are shown and revoked", func(t *testing.T) {
		alice := alice.in(t)
		_, others := connect(t, u, rig.Admin, "Somebody else's", nil)
		othersGrant := u.WantEvent(t, rig.Event{Type: "token_issued", User: rig.Admin}).Grant
		_, first := connect(t, u, "alice", "Editor", url.Values{"scope": {"echo"}})
		page := want(t, alice.open("/account"), 200, "Editor self-declared", "echo")
		lacks(t, page, "Somebody else")
		lacks(t, page, "delete_note")
		lacks(t, page, `href="/admin"`)

		execute(t, database(t, u), `UPDATE grants SET used_at = $1`,
			time.Date(2020, 1, 2, 3, 4, 0, 0, time.UTC).UnixMilli())
		want(t, alice.open("/account"), 200, "2020-01-02 03:04")
		rig.CallTool(t, u.MCP, first.Access, "echo", rig.JSON{"message": "hi"}).Want(200)
		rig.Eventually(t, "the call as the last use", func() bool {
			return !strings.Contains(alice.open("/account").Text(), "2020-01-02")
		})

		_, second := connect(t, u, "alice", "Chat", nil)
		want(t, alice.do("/account", "revoke", "grant", othersGrant), 400, "There is no grant")
		want(t, alice.do("/account", "revoke", "grant", ""), 400, "names no grant")
		want(t, alice.do("/account", "revoke"), 200, "1 connection revoked", "Editor")
		rig.Ping(t, u.MCP, second.Access).Want(401)
		rig.Ping(t, u.MCP, first.Access).Want(200)
		want(t, alice.do("/account", "revokeall"), 200, "No application is connected")
		rig.Ping(t, u.MCP, first.Access).Want(401)
		rig.Ping(t, u.MCP, others.Access).Want(200)
		u.WantEvent(t, rig.Event{Type: "grant_revoked", User: "alice", Detail: "on request; by alice"})
	})

	t.Run("a new password needs the old one", func(t *testing.T) {
		const next = "another-good-password"
		alice, elsewhere := alice.in(t), signIn(t, u, "alice", "/account")
		change := func(current, password, repeated string) *rig.Page {
			return alice.do("/account", "password",
				"current_password", current, "new_password", password, "repeat_password", repeated)
		}
		lacks(t, want(t, change("not-the-password", next, next), 400, "current password is wrong"), next)
		want(t, change(rig.Password, next, "a slip"), 400, "differ")
		want(t, change(rig.Password, "short", "short"), 400, "at least 8")
		want(t, change(rig.Password, next, next), 200, "Your password is changed", "Signed in as alice")
		page := elsewhere.open("/account").SignIn("alice", rig.Password).Want(401)
		want(t, page.SignIn("alice", next), 200, "Your account")

		change("wrong-once", rig.Password, rig.Password).Want(400)
		change("wrong-twice", rig.Password, rig.Password).Want(400)
		want(t, change(next, rig.Password, rig.Password), 429, "Too many attempts")
		alice.open("/login").SignIn("alice", next).Want(429)
	})
}
