package personaltokens

import (
	"encoding/json"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
	"github.com/usher-mcp/usher/guard"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/testenv"
)

func TestTwoTokensAreTwoOwners(t *testing.T) {
	t.Parallel()
	backend := rig.NewBackend(t, nil)
	u := start(t, serving(backend.URL, ""))
	u.AddClient(t, "bot", "--grant", "client_credentials", "--resource", u.MCP)
	for _, holder := range [][]string{{"--client", "bot"}, {"--user", "alice"}} {
		first, second := add(t, u, holder...), add(t, u, holder...)
		session := rig.Initialize(t, u.MCP, first.Token).Header.Get("Mcp-Session-Id")
		rig.Ping(t, u.MCP, second.Token, "Mcp-Session-Id", session).Want(http.StatusNotFound)
		rig.Ping(t, u.MCP, first.Token, "Mcp-Session-Id", session).Want(http.StatusOK)

		stream := rig.OpenStream(t, u.MCP, first.Token, "Mcp-Session-Id", session)
		u.Run("grant", "revoke", first.ID).OK()
		stream.WantClosed()
		rig.Ping(t, u.MCP, second.Token).Want(http.StatusOK)
		sent := backend.Last(t).Header
		if sent.Get("X-Usher-Client") != second.ClientID || tokenPattern.MatchString(fmt.Sprint(sent)) {
			t.Errorf("the backend got %v", sent)
		}
	}
}

func TestRevocationEndsATokensProcess(t *testing.T) {
	t.Parallel()
	node := testenv.Node(t, "team-server.js")
	const announce = "data:text/javascript,console.error('started', process.pid)"
	command := []string{node.Path, "--import", announce, filepath.Join(node.Dir, "team-server.js"), "stdio"}
	u := start(t, "servers: {files: {path: /mcp, sandbox: false, command: "+rig.Text(t, command)+"}}")
	made := add(t, u)
	u.SignedIn(t, "alice").Open(u.URL + formPath).WantText("payroll") // so no later process is for a listing
	before := len(u.Log())
	rig.Initialize(t, u.MCP, made.Token).Want(http.StatusOK)
	var pid int
	rig.Eventually(t, "the token's process", func() bool {
		_, rest, _ := strings.Cut(u.Log()[before:], `"started `)
		_, err := fmt.Sscanf(rest, "%d", &pid)
		return err == nil
	})
	process, err := os.FindProcess(pid)
	check(t, err)
	check(t, process.Signal(syscall.Signal(0)))

	rig.PostForm(t, u.URL+"/oauth/revoke", url.Values{"token": {made.Token}}).Want(http.StatusOK)
	u.WantEvent(t, rig.Event{Type: "grant_revoked", User: "alice", Grant: made.ID, Detail: "by its holder"})
	rig.Eventually(t, "the process to end", func() bool { return process.Signal(syscall.Signal(0)) != nil })
	rig.Ping(t, u.MCP, made.Token).Want(http.StatusUnauthorized)
}

func TestApprovalsAndLimitsApply(t *testing.T) {
	t.Parallel()
	u := start(t, serving(rig.NewBackend(t, nil).URL,
		"approve: [{tools: [echo], by: [self]}], limits: [{tools: [other], rate: 0.001, burst: 1}]"))
	first, second := add(t, u, "--name", "cron"), add(t, u)
	call := func(g grant, tool string) string {
		return rig.CallTool(t, u.MCP, g.Token, tool, rig.JSON{"message": "it ran"}).Body
	}
	wantText(t, call(first, "echo"), "/account/approval?id=")
	var pending []struct{ ID string }
	check(t, json.Unmarshal([]byte(u.Run("approval", "list", "--json").OK()), &pending))
	b := u.SignedIn(t, "alice")
	page := b.Open(u.URL + "/account/approval?id=" + pending[0].ID).WantText("Personal token: cron")
	b.Post(page.Form("decision").With("decision", "allow"))
	wantText(t, call(second, "echo"), "Not run yet")
	wantText(t, call(first, "echo"), "it ran")

	wantText(t, call(first, "other"), "it ran")
	call(second, "other")
	u.WantEvent(t, rig.Event{Type: "tool_call", Grant: second.ID, Decision: "rate_limited"})
}

func TestATokenUsesItsUsersLink(t *testing.T) {
	t.Parallel()
	backend := rig.NewBackend(t, nil)
	u := start(t, serving(backend.URL, "user_auth: {secret: {label: Key, header: X-Key}}"))
	b := u.SignedIn(t, "alice")
	b.LinkKey("files", "the-key-of-alice")
	token := submit(t, b, b.Open(u.URL+formPath).WantText("echo", "your own account there"))
	wantText(t, rig.CallTool(t, u.MCP, token, "echo", rig.JSON{"message": "it ran"}).Body, "it ran")
	wantText(t, backend.Last(t).Header.Get("X-Key"), "the-key-of-alice")
}

func TestAGuardAcceptsATokenByIntrospection(t *testing.T) {
	t.Parallel()
	site := httptest.NewUnstartedServer(nil)
	resource := "http://" + site.Listener.Addr().String() + "/mcp"
	u := start(t, "servers: {files: {resource: '"+resource+"', tools: [read, write]}}")
	server := u.AddClient(t, "server", "--grant", "client_credentials", "--resource", resource)
	g, err := guard.New(guard.Config{
		Issuer:        u.URL,
		Resource:      resource,
		Tools:         []guard.Tool{{Name: "read"}, {Name: "write"}},
		Introspection: &guard.Introspection{ClientID: server.ID, ClientSecret: server.Secret},
		Logger:        slog.New(slog.DiscardHandler),
	})
	check(t, err)
	site.Config.Handler = g.Protect(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_ = json.NewEncoder(w).Encode(guard.CallerFrom(r.Context()))
	}))
	site.Start()
	t.Cleanup(site.Close)

	made := add(t, u, "--scope", "read")
	wantText(t, rig.CallTool(t, resource, made.Token, "read", nil).Body, `"User":"alice"`, made.ClientID)
	rig.CallTool(t, resource, made.Token, "write", nil).Want(http.StatusForbidden)
	rig.Eventually(t, "the last use", func() bool { return !list(t, u)[0].Unused })

	form := url.Values{"token": {made.Token}}
	stranger := u.Register(t, rig.JSON{"token_endpoint_auth_method": "client_secret_basic"})
	wantText(t, stranger.Post("/oauth/introspect", form).Body, `"active":false`)
	server.Revoke(made.Token).Want(http.StatusOK)
	wantText(t, server.Post("/oauth/introspect", form).Body, `"active":false`)
}

func TestATokenOpensNothingElseAndIsNeverLogged(t *testing.T) {
	t.Parallel()
	backend := rig.NewBackend(t, nil).URL
	other := "  other: {backend: '" + backend + "', " +
		"exchange_from: [{server: files, clients: [app], scopes: ['mcp:tools']}]}\n"
	u := start(t, serving(backend, "audit_arguments: [message]")+other)
	app := u.AddClient(t, "app", "--redirect-uri", rig.Redirect, "--resource", u.MCP, "--resource", u.URL+"/other/mcp",
		"--grant", "authorization_code", "--grant", "refresh_token", "--grant", "token_exchange",
		"--grant", "client_credentials")
	admins := add(t, u, "--user", rig.Admin)
	for _, token := range []string{admins.Token, add(t, u, "--client", "app").Token} {
		bearer := []string{"Authorization", "Bearer " + token}
		exchange := url.Values{"grant_type": {oauth.GrantExchange}, "subject_token": {token}, "audience": {"other"}}
		for _, kind := range []string{oauth.TypeAccess, oauth.TypeJWT, oauth.TypeRefresh} {
			exchange.Set("subject_token_type", kind)
			app.Post("/oauth/token", exchange).WantError(http.StatusBadRequest, "invalid_request")
		}
		exchange.Set("actor_token", token)
		wantText(t, app.Post("/oauth/token", exchange).Body, "actor_token is not supported")
		app.Refresh(token, nil).WantError(http.StatusBadRequest, "invalid_grant")
		rig.Get(t, u.URL+"/oauth/userinfo", bearer...).Want(http.StatusUnauthorized)
		rig.Get(t, u.URL+"/oauth/register/app", bearer...).Want(http.StatusUnauthorized)
		rig.Ping(t, u.URL+"/other/mcp", token).Want(http.StatusUnauthorized)
		rig.Ping(t, u.MCP, "", "Authorization", "DPoP "+token).Want(http.StatusUnauthorized)
		for _, path := range []string{"/account", "/admin", formPath} {
			if !u.Browser(t).Open(u.URL+path, bearer...).IsSignIn() {
				t.Errorf("the token opens %s", path)
			}
		}
	}
	u.Client(t, admins.ClientID, "").Refresh("x", nil).WantError(http.StatusUnauthorized, "invalid_client")

	token := admins.Token
	rig.Get(t, u.URL+"/"+token)
	rig.Get(t, u.Client(t, token, "").AuthorizeURL(nil))
	rig.Get(t, app.AuthorizeURL(url.Values{"resource": {token}, "redirect_uri": {"https://x.example/" + token}}))
	u.Register(t, rig.JSON{"client_name": token})
	u.Browser(t).Open(u.URL+"/account").SignIn(token, token)
	rig.Call(t, u.MCP, token, "resources/read", rig.JSON{"uri": "file:///" + token})
	rig.CallTool(t, u.MCP, token, token, rig.JSON{"message": token})
	u.WantEvent(t, rig.Event{Type: "tool_call", Tool: "usher_pat_...", Grant: admins.ID})

	reload(t, u, serving(backend, "require_dpop: true")+other)
	rig.Ping(t, u.MCP, token).Want(http.StatusUnauthorized)
	if leak := tokenPattern.FindString(u.Log() + u.Run("audit").OK()); leak != "" {
		t.Errorf("the log has %s", leak)
	}
}

func TestJunkIsLimitedButAnExpiredTokenGetsIts401(t *testing.T) {
	t.Parallel()
	u := start(t, "rate_limits: {failures: {rate: 0.001, burst: 1}}\n"+serving(rig.NewBackend(t, nil).URL, ""))
	short := add(t, u, "--expires", "2s").Token
	rig.Eventually(t, "the expiry", func() bool { return rig.Ping(t, u.MCP, short).Status == http.StatusUnauthorized })
	rig.Ping(t, u.MCP, "usher_pat_"+strings.Repeat("a", 60)).Want(http.StatusTooManyRequests)
	wantText(t, rig.Ping(t, u.MCP, short).Want(http.StatusUnauthorized).Body, "make a new one")
}
