package personaltokens

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/e2e/live"
	"github.com/usher-mcp/usher/e2e/rig"
)

func TestATokenFollowsItsUserAtOIDCProvider(t *testing.T) {
	t.Parallel()
	backend := rig.NewBackend(t, nil)
	u := rig.New(t, rig.Options{})
	in := func(groups ...string) rig.JSON { return rig.JSON{"groups": groups} }
	p := live.StartProvider(t, live.ProviderOptions{
		Clients:  []rig.JSON{live.ClientOf(u.URL, "corp")},
		Accounts: map[string]rig.JSON{"kim": in("eng", "ops")},
	})
	u.YAML = fmt.Sprintf(`
tokens: {access_ttl: 1s}
admins: ['group:ops']
rate_limits: {enabled: false}
providers:
  corp: {issuer: %q, client_id: usher, client_secret: secret, allow: ["*"]}
`, p.Issuer) + serving(backend.URL, "forward_token: corp, allow: [{who: ['group:eng'], tools: [echo]}]")
	u.Restart()

	// signIn opens path, which must ask for a sign-in. It returns where that ends, and what the provider was sent.
	b := u.Browser(t)
	signIn := func(path string) (*rig.Page, string) {
		b.Origins = b.Origins[:1]
		target := b.Post(b.Open(u.URL+path).Form("provider").With("provider", "corp")).Header.Get("Location")
		return p.SignIn(b, target, "kim"), target
	}
	signIn("/account")
	form, request := signIn(formPath)
	wantText(t, request, "prompt=login")
	token := submit(t, b, form.WantText("also gets your access token from corp"))
	if page := b.Open(u.URL + "/admin"); page.URL.Path != "/login" {
		t.Errorf("a sign-in for a token led to %s", page.URL)
	}

	runs := func(token string) bool {
		return strings.Contains(rig.CallTool(t, u.MCP, token, "echo", rig.JSON{"message": "it ran"}).Body, "it ran")
	}
	operators := add(t, u, "--user", "corp:kim").Token
	for token, forwards := range map[string]bool{token: true, operators: false} {
		if !runs(token) || (backend.Last(t).Header.Get("X-Forwarded-Access-Token") != "") != forwards {
			t.Errorf("the backend got %v; want the provider's token: %v", backend.Last(t).Header, forwards)
		}
	}

	p.SetAccount(t, "kim", in("sales"))
	rig.Eventually(t, "the new groups to count", func() bool { return !runs(operators) })
	p.SetAccount(t, "kim", nil)
	rig.Eventually(t, "the token to end", func() bool { return rig.Ping(t, u.MCP, operators).Status == 401 })
	rig.Ping(t, u.MCP, token).Want(http.StatusUnauthorized)
	if left := list(t, u); len(left) > 0 {
		t.Errorf("a user who has left keeps %v", left)
	}
	wantText(t, tryAdd(u, "--user", "corp:kim").Stderr, "corp has refused the user")
}
