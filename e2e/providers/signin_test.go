package providers

import (
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
)

func TestSignInAtProvider(t *testing.T) {
	p, backend := newImitation(t), rig.NewBackend(t, nil)
	p.down.Store(true, true)
	u := rig.Start(t, rig.Options{YAML: fmt.Sprintf(`
local_sign_in: false
providers:
  corp: {issuer: %[1]q, client_id: usher, client_secret: s, allow: ["group:eng"]}
  other: {issuer: %[1]q, client_id: usher, client_secret: s, allow: ["*"]}
servers:
  app: {backend: %[2]q, forward_token: corp}
`, p.URL, backend.URL)})
	id := u.Register(t, nil).ID
	button := func(t *testing.T) (*rig.Client, *rig.Browser, rig.Form) {
		c, b := u.Client(t, id, ""), u.Browser(t)
		return c, b, b.Open(c.AuthorizeURL(nil)).Form("provider").With("provider", "corp")
	}
	leave := func(t *testing.T) (*rig.Client, *rig.Browser, url.Values) {
		c, b, f := button(t)
		return c, b, b.Post(f).Callback()
	}

	t.Run("a provider that is down at start is used once it is up", func(t *testing.T) {
		defer p.down.Clear()
		_, b, f := button(t)
		b.Post(f).Want(503)
		p.down.Clear()
		rig.Eventually(t, "the provider", func() bool { return b.Post(f).Status == 303 })
	})
	t.Run("concurrent refreshes keep a rotating upstream token", func(t *testing.T) {
		var refresh []string
		for range 2 {
			c, b, q := leave(t)
			page := b.Open(p.approve(q, "cy", "eng"))
			if len(refresh) == 0 && !strings.Contains(page.Text(), "also gets your access token from corp") {
				t.Errorf("consent does not mention the forwarded token: %s", page.Text())
			}
			refresh = append(refresh, c.Exchange(page.Allow().Code(), nil).Tokens().Refresh)
		}
		for range 3 {
			var wg sync.WaitGroup
			replies := make([]*rig.Response, len(refresh))
			for i, token := range refresh {
				wg.Go(func() { replies[i] = u.Client(t, id, "").Refresh(token, nil) })
			}
			wg.Wait()
			for i, reply := range replies {
				refresh[i] = reply.Tokens().Refresh
			}
		}
	})
	t.Run("state works once, in the browser that began", func(t *testing.T) {
		_, b, q := leave(t)
		back := p.approve(q, "ann", "eng")
		u.Browser(t).Open(back).Want(400)
		b.Open(q.Get("redirect_uri") + "?state=wrong&error=access_denied").Want(400)
		if !b.Open(back).IsConsent() {
			t.Error("no consent page followed the provider")
		}
		b.Open(back).Want(400)
	})
	t.Run("the button needs its CSRF token", func(t *testing.T) {
		_, b, f := button(t)
		b.Post(rig.Form{Action: f.Action, Values: url.Values{"flow": f.Values["flow"], "provider": {"corp"}}}).Want(403)
	})
	t.Run("passwords are off", func(t *testing.T) {
		_, b, f := button(t)
		b.Post(f.With("provider").With("username", rig.Admin).With("password", rig.Password)).Want(403)
	})
	t.Run("another provider's route is refused", func(t *testing.T) {
		_, b, q := leave(t)
		b.Open(strings.Replace(p.approve(q, "ann", "eng"), "/corp?", "/other?", 1)).Want(400)
		u.WantEvent(t, rig.Event{Type: "provider_state_mismatch"})
	})
	t.Run("cancelling and allow rules deny access", func(t *testing.T) {
		_, b, q := leave(t)
		cancelled := b.Open(q.Get("redirect_uri") + "?error=access_denied&state=" + q.Get("state"))
		_, b, q = leave(t)
		for _, page := range []*rig.Page{cancelled, b.Open(p.approve(q, "bob", "sales"))} {
			if got := page.Callback(); got.Get("error") != "access_denied" || got.Has("code") {
				t.Errorf("the client got %v", got)
			}
		}
	})
	t.Run("a login outlasts an outage but not a removal", func(t *testing.T) {
		c, b, q := leave(t)
		reply := c.Exchange(b.Open(p.approve(q, rig.Admin, "eng")).Allow().Code(), nil)
		u.WantEvent(t, rig.Event{Type: "token_issued", User: "corp:admin"})
		tokens := reply.Tokens()
		_, claims := rig.DecodeJWT(t, tokens.Access)
		rig.Ping(t, strings.Trim(fmt.Sprint(claims["aud"]), "[]"), tokens.Access).Want(200)
		if got := backend.Last(t).Header.Get("X-Forwarded-Access-Token"); !strings.HasPrefix(got, secretPrefix) {
			t.Errorf("the backend got the token %q", got)
		}
		tokens = c.Refresh(tokens.Refresh, nil).Tokens()
		p.down.Store(true, true)
		tokens = c.Refresh(tokens.Refresh, nil).Tokens()
		p.down.Clear()
		tokens = c.Refresh(tokens.Refresh, nil).Tokens()
		p.removed.Store(rig.Admin, true)
		c.Refresh(tokens.Refresh, nil).WantError(400, "invalid_grant")

		seen := reply.Body + fmt.Sprint(claims) + u.Log()
		files, _ := filepath.Glob(filepath.Join(u.Data, "*.db*"))
		for _, name := range files {
			data, err := os.ReadFile(name)
			if err != nil {
				t.Fatal(err)
			}
			seen += string(data)
		}
		if len(files) == 0 || strings.Contains(seen, secretPrefix) {
			t.Errorf("want no upstream token in the reply, the log or the database %v", files)
		}
	})
}
