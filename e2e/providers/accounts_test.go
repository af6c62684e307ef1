package providers

import (
	"fmt"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
)

// visit signs subject in at the provider corp, in a new browser, and returns the page that follows.
func (p *imitation) visit(t *testing.T, u *rig.Usher, c *rig.Client, subject, group string) (*rig.Browser, *rig.Page) {
	t.Helper()
	b := u.Browser(t)
	request := b.Post(b.Open(c.AuthorizeURL(nil)).Form("provider").With("provider", "corp")).Callback()
	return b, b.Open(p.approve(request, subject, group))
}

func (p *imitation) login(t *testing.T, u *rig.Usher, c *rig.Client, subject string) (*rig.Browser, rig.Tokens) {
	t.Helper()
	b, consent := p.visit(t, u, c, subject, "eng")
	return b, c.Exchange(consent.Allow().Code(), nil).Tokens()
}

func TestAccounts(t *testing.T) {
	t.Parallel()
	p := newImitation(t)
	u := rig.Start(t, rig.Options{YAML: fmt.Sprintf(`
providers:
  corp: {issuer: %q, client_id: usher, client_secret: s, allow: ["group:eng"]}
servers:
  app:
    backend: %q
    path: /mcp
    allow:
      - {who: ["user:admin", "user:corp:ann"], tools: ["echo"]}
      - {who: ["*"], tools: ["other"]}
`, p.URL, rig.NewBackend(t, nil).URL)})
	id := u.Register(t, nil).ID
	newCode := func(c *rig.Client, b *rig.Browser) string { return b.Open(c.AuthorizeURL(nil)).Allow().Code() }

	t.Run("a subject or a name does not match a local user's rule", func(t *testing.T) {
		c := u.Client(t, id, "")
		_, namesake := p.login(t, u, c, rig.Admin)
		_, ann := p.login(t, u, c, "ann")
		for _, tt := range []struct {
			who, token string
			allowed    bool
		}{
			{"the local admin", c.Login(nil).Access, true},
			{"corp's ann", ann.Access, true},
			{"corp's admin", namesake.Access, false},
		} {
			if reply := rig.CallTool(t, u.MCP, tt.token, "echo", nil).RPC(); (reply["result"] != nil) != tt.allowed {
				t.Errorf("%s got %v, want allowed = %v", tt.who, reply, tt.allowed)
			}
		}
	})
	t.Run("only the first code after a sign-in goes unasked", func(t *testing.T) {
		c, before := u.Client(t, id, ""), p.refreshes.Load()
		b, _ := p.login(t, u, c, "bob")
		first := p.refreshes.Load() - before
		c.Exchange(newCode(c, b), nil).Tokens()
		if both := p.refreshes.Load() - before; first != 0 || both != 1 {
			t.Errorf("the provider saw %d refreshes after one code and %d after two, want 0 and 1", first, both)
		}
		p.down.Store(true, true)
		defer p.down.Clear()
		c.Exchange(newCode(c, b), nil).Tokens()
	})
	t.Run("a browser session does not outlast a removal", func(t *testing.T) {
		c := u.Client(t, id, "")
		b, tokens := p.login(t, u, c, "cy")
		p.removed.Store("cy", true)
		code, spare := newCode(c, b), newCode(c, b)
		for _, code := range []string{code, code, spare} {
			c.Exchange(code, nil).WantError(400, "invalid_grant")
		}
		rig.Ping(t, u.MCP, tokens.Access).Want(401)
		if !b.Open(c.AuthorizeURL(nil)).IsSignIn() {
			t.Error("the browser is still signed in")
		}
		p.removed.Clear()
		_, tokens = p.login(t, u, c, "cy")
		c.Refresh(tokens.Refresh, nil).Tokens()
	})
	t.Run("a refused sign-in voids an earlier code", func(t *testing.T) {
		c := u.Client(t, id, "")
		_, consent := p.visit(t, u, c, "di", "eng")
		code := consent.Allow().Code()
		p.visit(t, u, c, "di", "sales")
		c.Exchange(code, nil).WantError(400, "invalid_grant")
	})
	t.Run("using another account has the provider ask again", func(t *testing.T) {
		b, consent := p.visit(t, u, u.Client(t, id, ""), "ed", "eng")
		request := b.Post(b.Post(consent.Form("/logout")).Form("provider").With("provider", "corp")).Callback()
		if got := request.Get("prompt"); got != "login" {
			t.Errorf("prompt is %q, want login", got)
		}
	})
}

func TestEntraAccountsFollowTheirTenant(t *testing.T) {
	t.Parallel()
	const first, second = "11111111-1111-1111-1111-111111111111", "22222222-2222-2222-2222-222222222222"
	p := newImitation(t)
	settings := func(endpoint string, tenants ...string) string {
		return fmt.Sprintf(`
providers:
  corp: {type: microsoft, issuer: "%s/%s/v2.0", tenants: [%s], client_id: usher, client_secret: s, allow: ["*"]}
`, p.URL, endpoint, strings.Join(tenants, ", "))
	}
	u := rig.Start(t, rig.Options{YAML: settings(first, first)})
	c := u.Register(t, nil)
	_, ann := p.login(t, u, c, first+"/ann")

	u.YAML = settings("common", first, second)
	u.Restart()
	ann = c.Refresh(ann.Refresh, nil).Tokens()
	p.login(t, u, c, first+"/ann")
	_, bob := p.login(t, u, c, second+"/bob")

	u.YAML = settings(first, first)
	u.Restart()
	c.Refresh(ann.Refresh, nil).Tokens()
	c.Refresh(bob.Refresh, nil).WantError(400, "invalid_grant")
}
