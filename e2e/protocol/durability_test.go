package protocol

import (
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
	"github.com/usher-mcp/usher/internal/testenv"
)

func TestCrashSignsNobodyOut(t *testing.T) {
	t.Parallel()
	s := start(t, rig.Options{})
	c, first := s.client, s.login(s.client, nil)
	pending, code := s.browser.Open(c.AuthorizeURL(nil)), s.approve(c, nil).Code()
	second, revoked := c.Refresh(first.Refresh, nil).Tokens(), s.login(c, nil)
	c.Revoke(revoked.Refresh).Want(200)
	s.Kill()
	s.Restart()
	rig.Initialize(t, s.MCP, first.Access).Want(200)
	rig.Initialize(t, s.MCP, revoked.Access).Want(401)
	equal(t, "successor", c.Refresh(first.Refresh, nil).Tokens().Refresh, second.Refresh)
	c.Exchange(code, nil).Tokens()
	c.Exchange(pending.Allow().Code(), nil).Tokens()
}

func TestDatabaseOutageSignsNobodyOut(t *testing.T) {
	t.Parallel()
	pg := testenv.Postgres(t)
	s := start(t, rig.Options{Database: pg.DSN, Env: []string{"USHER_MASTER_KEY=" + strings.Repeat("k", 42) + "A="}})
	c, tokens, code := s.client, s.login(s.client, nil), s.approve(s.client, nil).Code()
	s.Client(t, "nul\x00\xff", "").Refresh("x", nil).WantError(401, "invalid_client") // bad text is no outage
	pending := s.browser.Open(c.AuthorizeURL(nil))
	pg.Stop()
	rig.Eventually(t, "/readyz to fail", func() bool { return rig.Get(t, s.URL+"/readyz").Status == 503 })
	for _, res := range []*rig.Response{
		c.Refresh(tokens.Refresh, nil),
		c.Exchange(code, nil),
		c.Revoke(tokens.Refresh),
		rig.Initialize(t, s.MCP, tokens.Access),
		rig.PostJSON(t, s.URL+"/register", rig.JSON{"redirect_uris": []string{webRedirect}}),
		s.browser.Open(c.AuthorizeURL(nil)).Response,
		pending.Allow().Response,
	} {
		wantRetry(t, res, 503)
	}
	rig.Get(t, s.URL+"/healthz").Want(200)
	pg.Start()
	rig.Eventually(t, "a refresh", func() bool { return c.Refresh(tokens.Refresh, nil).Want(200, 503).Status == 200 })
	rig.Initialize(t, s.MCP, tokens.Access).Want(200)
	c.Exchange(code, nil).Tokens()
	pending.Allow().Code()
	dsn, err := url.Parse(pg.DSN)
	if err != nil {
		t.Fatal(err)
	}
	password, _ := dsn.User.Password()
	equal(t, "the database's password is in the log", strings.Contains(s.Log(), password), false)
}

func TestNoSecretInLogOrDatabase(t *testing.T) {
	t.Parallel()
	s := start(t, rig.Options{})
	c := s.confidential()
	code := s.approve(c, nil).Code()
	first := c.Exchange(code, nil).Tokens()
	second := c.Refresh(first.Refresh, nil).Tokens()
	// Secrets in the wrong fields.
	s.Client(t, c.Secret, c.ID).Refresh(first.Refresh, nil).Want(401)
	c.Exchange(second.Refresh, nil).Want(400)
	rig.Ping(t, s.MCP, second.Refresh).Want(401)
	s.Browser(t).Open(s.URL+"/login").SignIn(rig.Password, rig.Admin).Want(401)
	s.WantEvent(t, rig.Event{Type: "sign_in", User: rig.Admin, Address: "127.0.0.1"})
	s.Kill()

	secrets := []string{
		rig.Password, c.Secret, c.Verifier, code,
		first.Access, first.Refresh, second.Access, second.Refresh,
		"PRIVATE KEY",
	}
	for _, cookie := range s.browser.SetCookies {
		equal(t, cookie.Name+" is HttpOnly", cookie.HttpOnly, true)
		secrets = append(secrets, cookie.Value)
	}
	files, _ := filepath.Glob(filepath.Join(s.Data, "usher.db*"))
	stored := ""
	for _, name := range files {
		data, err := os.ReadFile(name)
		if err != nil {
			t.Fatal(err)
		}
		stored += string(data)
	}
	equal(t, "the database was read", strings.Contains(stored, c.ID), true)
	for i, secret := range secrets {
		tail := secret[max(0, len(secret)-40):]
		equal(t, fmt.Sprint("secret ", i, " is stored"), strings.Contains(stored, tail), false)
		equal(t, fmt.Sprint("secret ", i, " is logged"), strings.Contains(s.Log()+s.Stdout(), tail), false)
	}
}
