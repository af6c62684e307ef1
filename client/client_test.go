package client_test

import (
	"context"
	"errors"
	"io"
	"net/http"
	"net/url"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/usher-mcp/usher/client"
	"github.com/usher-mcp/usher/internal/support/credfile"
)

func TestACallLogsInAndIsSentAgain(t *testing.T) {
	t.Parallel()
	w := usualWorld(t)
	w.metadata["scopes_supported"] = []string{"offline_access"}
	w.wantStatus(w.client(client.Config{}), "", 200)
	w.want(1, 1)
	wantText(t, w.tabs[0].Encode(),
		"code_challenge_method=S256", "scope=read+offline_access", "resource="+url.QueryEscape(w.server))
	calls := w.received("/mcp")
	if len(calls) != 2 || calls[1].body != "payload" || w.received("/token")[0].form.Get("resource") != w.server {
		t.Errorf("received %v", w.requests)
	}
}

func TestTheFirstLoginShowsBothHosts(t *testing.T) {
	t.Parallel()
	w := newWorld(t, "https://MCP.ex\u0430mple.com", "https://LOGIN.example.org")
	login := func() {
		check(t, w.login(client.Config{TrustHosts: []string{"example.org"}, Input: strings.NewReader("n\n")}))
	}
	login()
	wantText(t, w.output.String(),
		"Server:  mcp.xn--exmple-4nf.com  (WARNING: this name mixes scripts", "Issuer:  login.example.org\n")
	w.output.Reset()
	login()
	if strings.Contains(w.output.String(), "First login") {
		t.Error("the warning came again")
	}
	w.useIssuer("https://new.example.org")
	login()
	wantText(t, w.output.String(), "Issuer:  new.example.org\n")
}

func TestAResponseWithAnotherStateIsIgnored(t *testing.T) {
	t.Parallel()
	w := usualWorld(t)
	check(t, w.login(client.Config{OpenURL: func(address string) error {
		w.respond = func(v url.Values) { v["state"], v["code"] = []string{"guess"}, []string{"forged"} }
		err := w.browse(address)
		w.respond = func(url.Values) {}
		return errors.Join(err, w.browse(address))
	}}))
	if code := w.received("/token")[0].form.Get("code"); code != "c" {
		t.Errorf("redeemed %q", code)
	}
}

func TestARefreshGoesToTheStoredEndpoint(t *testing.T) {
	t.Parallel()
	w := usualWorld(t)
	w.lifetime = instant
	check(t, w.login(client.Config{}))
	w.metadata["token_endpoint"] = "https://moved.example.com/token"
	w.wantStatus(w.client(client.Config{}), "", 200)
	w.wantStatus(w.client(client.Config{}), "", 200)
	w.want(1, 3)
	r := w.received("/token")[2]
	if r.host != "login.example.com" || r.form.Get("resource") != w.server || !r.form.Has("refresh_token") {
		t.Errorf("the refresh was %v", r)
	}
}

func TestAnOutageAtRefreshKeepsTheLogin(t *testing.T) {
	t.Parallel()
	w := usualWorld(t)
	w.lifetime = instant
	check(t, w.login(client.Config{}))
	c := w.client(client.Config{})
	for _, outage := range []http.HandlerFunc{
		reply(503, nil), reply(500, object{"error": "invalid_grant"}), reply(429, object{"error": "slow_down"}),
		reply(403, nil),
		reply(400, object{"error": "temporarily_unavailable"}), reply(200, nil),
		func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) },
	} {
		w.routes["/token"] = outage
		_, err := w.call(c, "")
		wantError(t, err, "https://login.example.com/token")
	}
	w.mu.Lock()
	clear(w.routes)
	w.mu.Unlock()
	w.wantStatus(c, "", 200)
	w.want(1, 9)
	if s := w.stored(); s.Error != "" {
		t.Errorf("the error stays: %s", s.Error)
	}
}

func TestATokenNearItsEndIsReplacedIfItCanBe(t *testing.T) {
	t.Parallel()
	for _, cfg := range []client.Config{{}, {Grant: "client_credentials", ClientID: "ci", ClientSecret: "s"}} {
		w := usualWorld(t)
		token := func() string {
			got, err := w.client(cfg).Token()
			check(t, err)
			return got.AccessToken
		}
		first, s := token(), w.stored()
		for _, login := range s.Logins {
			login.IssuedAt, login.Expiry = time.Now().Add(-time.Hour), time.Now().Add(55*time.Second)
		}
		data, err := (&credfile.File{Version: 1, Servers: map[string]*credfile.Server{w.server: s}}).Encode()
		check(t, errors.Join(err, w.store.Save(t.Context(), data)))
		w.routes["/token"] = reply(503, nil)
		during := token()
		clear(w.routes)
		if after := token(); during != first || after == first {
			t.Errorf("grant %q: %s became %s in an outage, and %s after it", cfg.Grant, first, during, after)
		}
	}
}

func TestARevokedLoginIsMadeAgainWithItsScopes(t *testing.T) {
	t.Parallel()
	w := usualWorld(t)
	c := w.client(client.Config{})
	w.wantStatus(c, "?needs=write", 200)
	clear(w.scopes)
	if _, err := w.call(w.client(client.Config{Unattended: true}), ""); !errors.Is(err, client.ErrLoginRequired) {
		t.Fatalf("the error is %v", err)
	}
	w.wantStatus(c, "?needs=write", 200)
	w.want(3, 4)
	for i, want := range []string{"read", "read write", "read write"} {
		if got := w.tabs[i].Get("scope"); got != want {
			t.Errorf("login %d asked for %q, want %q", i, got, want)
		}
	}
}

func TestAServerThatIsNeverSatisfiedGetsFewTabs(t *testing.T) {
	t.Parallel()
	scope := "s"
	for _, c := range []struct {
		answer              http.HandlerFunc
		calls, status, tabs int
	}{
		{challenge(401, `error="invalid_token"`), 5, 401, 1},
		{challenge(403, `error="insufficient_scope", scope="more"`), 5, 403, 1},
		{reply(403, nil), 5, 403, 0},
		{func(w http.ResponseWriter, r *http.Request) {
			scope += "s"
			challenge(403, `error="insufficient_scope", scope="`+scope+`"`)(w, r)
		}, 1, 403, 3},
	} {
		w := usualWorld(t)
		w.routes["/mcp"] = c.answer
		one := w.client(client.Config{})
		for range c.calls {
			w.wantStatus(one, "", c.status)
		}
		if len(w.tabs) != c.tabs {
			t.Errorf("%d tabs after %d, want %d", len(w.tabs), c.status, c.tabs)
		}
	}
}

func TestARefusalIsNotAskedForAgainAtOnce(t *testing.T) {
	t.Parallel()
	w := usualWorld(t)
	w.respond = func(v url.Values) { v.Set("error", "access_denied") }
	c := w.client(client.Config{})
	for range 3 {
		_, err := w.call(c, "")
		wantError(t, err, "access_denied")
	}
	w.want(1, 0)
}

func TestConcurrentCallsShareOneTabAndOneRefresh(t *testing.T) {
	t.Parallel()
	w := usualWorld(t)
	together := func() {
		var calls sync.WaitGroup
		for range 5 {
			c := w.client(client.Config{Output: io.Discard})
			for range 2 {
				calls.Go(func() {
					if status, err := w.call(c, ""); status != 200 {
						t.Errorf("the call ended with %d, %v", status, err)
					}
				})
			}
		}
		calls.Wait()
	}
	together()
	w.want(1, 1)
	delete(w.scopes, w.stored().Logins[""].Access)
	together()
	w.want(1, 2)
}

func TestAContextEndsTheWaitForAPerson(t *testing.T) {
	t.Parallel()
	ctx, cancel := context.WithCancel(t.Context())
	c := usualWorld(t).client(client.Config{OpenURL: func(string) error { cancel(); return nil }})
	if _, err := c.TokenContext(ctx); !errors.Is(err, context.Canceled) {
		t.Errorf("the error is %v", err)
	}
}

func TestTheClientImportsNothingOfTheServer(t *testing.T) {
	t.Parallel()
	out, err := exec.Command("go", "list", "-deps", ".").Output()
	check(t, err)
	allowed := []string{
		"oauth", "oauth/accesstoken", "oauth/clientkey", "oauth/discover", "oauth/dpop", "oauth/jwks",
		"oauth/oauthclient", "policy", "support/credfile", "support/fetch", "support/mask", "support/safefile",
		"support/safehttp",
	}
	for _, path := range strings.Fields(string(out)) {
		name, internal := strings.CutPrefix(path, "github.com/usher-mcp/usher/internal/")
		ofServer := internal && !slices.Contains(allowed, name)
		if ofServer || strings.Contains(path, "sql") || strings.Contains(path, "pgx") {
			t.Errorf("client imports %s", path)
		}
	}
}
