package protocol

import (
	"net/url"
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
)

func TestConsent(t *testing.T) {
	t.Parallel()
	s := start(t, rig.Options{})
	s.run("shows who, what and where, as text", func(t *testing.T, s site) {
		const name = "<script>x</script>"
		c := s.Register(t, rig.JSON{"client_name": name, "redirect_uris": []string{"https://BÜCHER.example/cb"}})
		p := s.browser.Open(c.AuthorizeURL(nil))
		contains(t, p.Text(), rig.Admin, name, "self-declared", "xn--bcher-kva.example", s.MCP)
		contains(t, p.Header.Get("Content-Security-Policy"), "frame-ancestors 'none'")
		equal(t, "scripts", len(p.Elements("script")), 0)
	})
	s.run("is bound to its browser and answered once", func(t *testing.T, s site) {
		p, other := s.browser.Open(s.client.AuthorizeURL(nil)), s.Browser(t)
		form := p.Form("decision").With("decision", "allow")
		own := other.Open(s.client.AuthorizeURL(nil)).SignIn(rig.Admin, rig.Password).Form("decision")
		wantPage(t, other.Open(p.URL.String()), 400)
		wantPage(t, other.Post(form.With("csrf", own.Values.Get("csrf"))), 400)
		wantPage(t, s.browser.Post(form.With("csrf", own.Values.Get("csrf"))), 403)
		wantPage(t, s.browser.Post(form.With("csrf")), 403)
		wantPage(t, s.browser.Post(form, "Origin", "https://example.com", "Sec-Fetch-Site", "cross-site"), 403)
		s.browser.Post(form).Code()
		wantPage(t, s.browser.Post(form), 400)
	})
	s.run("denial", func(t *testing.T, s site) {
		p := s.browser.Open(s.client.AuthorizeURL(nil))
		q := p.Deny().Callback()
		equal(t, "reply", q.Get("error")+q.Get("state")+q.Get("iss"), "access_denied"+s.client.State+s.URL)
		wantPage(t, p.Allow(), 400)
		s.WantEvent(t, rig.Event{Type: "consent_denied", User: rig.Admin, Client: s.client.ID})
	})
	s.run("the form cannot add a scope", func(t *testing.T, s site) {
		code := s.browser.Open(s.client.AuthorizeURL(url.Values{"scope": {"mcp:prompts"}})).
			Allow("mcp:prompts", "mcp:tools").Code()
		equal(t, "scope", s.client.Exchange(code, nil).Tokens().Scope, "mcp:prompts")
	})
	s.run("is remembered only where nobody can pose as the client", func(t *testing.T, s site) {
		narrow := url.Values{"scope": {"mcp:prompts"}}
		for uri, asked := range map[string]bool{webRedirect: false, rig.Redirect: true, "cursor://app/callback": true} {
			c := s.redirecting(uri)
			s.login(c, narrow)
			equal(t, "asked again for "+uri, s.browser.Open(c.AuthorizeURL(narrow)).IsConsent(), asked)
			equal(t, "asked for more", s.browser.Open(c.AuthorizeURL(nil)).IsConsent(), true)
		}
	})
	s.run("two logins at once in one browser", func(t *testing.T, s site) {
		b, other := s.Browser(t), s.Register(t, nil)
		first, second := b.Open(s.client.AuthorizeURL(nil)), b.Open(other.AuthorizeURL(nil))
		first, second = first.SignIn(rig.Admin, rig.Password), second.SignIn(rig.Admin, rig.Password)
		s.client.Exchange(first.Allow().Code(), nil).Tokens()
		other.Exchange(second.Allow().Code(), nil).Tokens()
	})
	s.run("sign-in needs its form, and sign-out ends it", func(t *testing.T, s site) {
		b := s.Browser(t)
		p := b.Open(s.client.AuthorizeURL(nil))
		wantPage(t,
			s.Browser(t).Post(p.Form("password").With("username", rig.Admin).With("password", rig.Password)), 403)
		p = p.SignIn(rig.Admin, rig.Password)
		b.Post(p.Form("/logout"))
		equal(t, "asked to sign in", p.Allow().IsSignIn(), true)
		s.WantEvent(t, rig.Event{Type: "sign_out", User: rig.Admin})
	})
}
