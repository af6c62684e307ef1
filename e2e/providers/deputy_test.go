package providers

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
)

func TestNoClientRidesOnAnothersConsent(t *testing.T) {
	t.Parallel()
	p := newImitation(t)
	u := rig.Start(t, rig.Options{YAML: fmt.Sprintf(`
local_sign_in: false
providers: {corp: {issuer: %q, client_id: usher, client_secret: s, allow: ["*"]}}
`, p.URL)})
	b, states := u.Browser(t), map[string]bool{}
	register := func(name string) *rig.Client {
		return u.Register(t, rig.JSON{
			"client_name":   name,
			"redirect_uris": []string{"https://app.example.com/callback"},
		})
	}
	// Though there is only one provider, nobody goes there before they have seen who asks.
	signIn := func(b *rig.Browser, c *rig.Client, name, user string) *rig.Page {
		t.Helper()
		page := b.Open(c.AuthorizeURL(nil)).Want(200)
		for _, want := range []string{name, "app.example.com", u.MCP, "mcp:tools"} {
			if !strings.Contains(page.Text(), want) {
				t.Errorf("the page before the provider lacks %q: %s", want, page.Text())
			}
		}
		q := b.Post(page.Form("provider").With("provider", "corp")).Callback()
		if state := q.Get("state"); len(state) < 43 || state == c.State || states[state] {
			t.Errorf("the state %q is short, the client's, or used before", state)
		}
		states[q.Get("state")] = true
		return b.Open(p.approve(q, user, "eng"))
	}

	first, second := register("First app"), register("Second app")
	signIn(b, first, "First app", "ann")
	first.Exchange(b.Open(first.AuthorizeURL(nil)).Allow().Code(), nil).Tokens()
	b.Open(first.AuthorizeURL(nil)).Code() // remembered
	for who, page := range map[string]*rig.Page{
		"another client":                   b.Open(second.AuthorizeURL(nil)),
		"another client, through provider": signIn(u.Browser(t), second, "Second app", "ann"),
		"another user":                     signIn(u.Browser(t), first, "First app", "bob"),
	} {
		if !page.IsConsent() {
			t.Errorf("%s was not asked", who)
		}
	}
	if len(b.SetCookies) == 0 {
		t.Error("no cookie was set")
	}
	for _, c := range b.SetCookies {
		if !c.HttpOnly || c.SameSite != http.SameSiteLaxMode {
			t.Errorf("the cookie %s lacks HttpOnly or SameSite=Lax", c.Name)
		}
	}
}
