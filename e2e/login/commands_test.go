package login_test

import (
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
)

func TestLoginTokenRefreshAndLogout(t *testing.T) {
	t.Parallel()
	u, h := rig.Start(t, rig.Options{}), newHome(t)
	host := strings.TrimPrefix(u.URL, "http://")
	h.fails("run `usher login "+u.MCP+"`", "token", u.MCP)
	wantText(t, h.login(u), "First login", "Server:  "+host, "Issuer:  "+host, "logged in")
	for path, want := range map[string]os.FileMode{h.file: 0o600, filepath.Dir(h.file): 0o700} {
		if info, err := os.Stat(path); err != nil || info.Mode().Perm() != want {
			t.Errorf("%s: %v, %v; want mode %o", path, info, err, want)
		}
	}
	wantText(t, h.run("login", "--list").OK(), u.MCP, "logged in", "authorization_code")

	first := h.token(u.MCP)
	rig.Ping(t, u.MCP, first).Want(200)
	wantText(t, h.token(u.MCP+"/", "--json"), first, `"expires_at"`, "mcp:tools")
	h.age()
	second := h.token(u.MCP)
	if rig.Ping(t, u.MCP, second).Want(200); second == first || len(h.tabs()) != 1 {
		t.Errorf("no silent refresh: %d tabs", len(h.tabs()))
	}

	wantText(t, h.run("logout", u.MCP).OK(), "logged out")
	rig.Ping(t, u.MCP, second).Want(401)
	if strings.Contains(read(h.file), u.MCP) {
		t.Error("the file still names the server")
	}
	h.fails("login required", "token", u.MCP)
	h.fails("there is no login", "logout", u.MCP)
}

func TestARevokedLoginShowsAsExpired(t *testing.T) {
	t.Parallel()
	u, h := rig.Start(t, rig.Options{}), newHome(t)
	h.login(u)
	u.Run("grant", "revoke", "--user", rig.Admin).OK()
	h.age()
	h.fails("login required", "token", u.MCP)
	wantText(t, h.run("login", "--list").OK(), "expired")
}

func TestAPreRegisteredClient(t *testing.T) {
	t.Parallel()
	u, h := rig.Start(t, rig.Options{}), newHome(t)
	secret := u.AddClient(t, "app", "--redirect-uri", "http://127.0.0.1/callback", "--resource", u.MCP).Secret
	without := h.env
	h.env = append(h.env, "USHER_CLIENT_SECRET="+secret)
	h.login(u, "--client-id", "app", "--scope", "echo")
	h.age()
	rig.CallTool(t, u.MCP, h.token(u.MCP), "whoami", nil).Want(403)
	if strings.Contains(read(h.file)+h.tabs()[0], secret) {
		t.Error("the secret was stored, or given to the browser")
	}
	h.age()
	h.env = without
	h.fails("give USHER_CLIENT_SECRET", "token", u.MCP)
}

func TestAPastedCallback(t *testing.T) {
	t.Parallel()
	u, h := rig.Start(t, rig.Options{}), newHome(t)
	h.env = append(h.env, "BROWSER="+filepath.Join(h.dir, "absent"))
	p := h.start(rig.Binary(t), "login", u.MCP)
	p.await("paste here")
	wantText(t, read(p.log), "No browser was opened")
	_, rest, _ := strings.Cut(read(p.log), "open:")
	p.enter("http://127.0.0.1/callback?code=1&state=another")
	p.await("not this sign-in's address")
	p.enter(u.Browser(t).Approve(strings.Fields(rest)[0], rig.Admin).Header.Get("Location"))
	p.wait(0)
	rig.Ping(t, u.MCP, h.token(u.MCP)).Want(200)
}

func TestATerminalIsAskedBeforeTheFirstLogin(t *testing.T) {
	t.Parallel()
	if runtime.GOOS != "linux" {
		t.Skip("this needs the script command of util-linux")
	}
	u, h := rig.Start(t, rig.Options{}), newHome(t)
	answer := func(line string) *process {
		p := h.start("script", "-qefc", rig.Binary(t)+" login "+u.MCP, os.DevNull)
		p.await("Press Enter")
		p.enter(line)
		return p
	}
	if wantText(
		t, answer("no").wait(1), "not confirmed",
	); len(h.tabs())+len(u.Events(rig.Event{Type: "client_registered"})) > 0 {
		t.Fatal("the login went on")
	}
	p := answer("")
	arrive(t, u.Browser(t).Approve(h.nextTab(), rig.Admin))
	p.wait(0)
}

func TestFiveProcessesShareOneTabAndOneRefresh(t *testing.T) {
	t.Parallel()
	u, h := rig.Start(t, rig.Options{}), newHome(t)
	all := []*process{h.start(rig.Binary(t), "login", u.MCP)}
	tab := h.nextTab()
	for range 4 {
		all = append(all, h.start(rig.Binary(t), "login", u.MCP))
	}
	impatient := h.start(rig.Binary(t), "token", u.MCP)
	for _, p := range append(all[1:5:5], impatient) {
		p.await("Waiting for another program")
	}
	check(t, impatient.Process.Signal(os.Interrupt))
	impatient.wait(1)
	arrive(t, u.Browser(t).Approve(tab, rig.Admin))
	for _, p := range all {
		p.wait(0)
	}

	h.age()
	for i := range all {
		all[i] = h.start(rig.Binary(t), "token", u.MCP)
	}
	for _, p := range all {
		wantText(t, p.wait(0), h.token(u.MCP))
	}
	if issued := u.Events(rig.Event{Type: "token_issued"}); len(h.tabs()) != 1 || len(issued) != 2 {
		t.Errorf("%d tabs, and issued %v", len(h.tabs()), issued)
	}
}

func TestAFileThatCannotBeReadIsLeftUntouched(t *testing.T) {
	t.Parallel()
	h, server := newHome(t), rig.NewBackend(t, rig.Answer)
	check(t, os.Mkdir(filepath.Dir(h.file), 0o700))
	for content, want := range map[string]string{
		`{"version":2,"servers":[]}`: "newer Usher",
		`{"version":1,"serv`:         "damaged",
		`{}`:                         "damaged",
	} {
		check(t, os.WriteFile(h.file, []byte(content), 0o600))
		for _, args := range [][]string{
			{"login", server.URL},
			{"token", server.URL},
			{"logout", server.URL},
			{"login", "--list"},
		} {
			if h.fails(want, args...); read(h.file) != content || len(server.Received()) > 0 {
				t.Fatalf("usher %q went on with %s", args, content)
			}
		}
	}
}

func TestAFileOfTheFirstFormatIsRead(t *testing.T) {
	t.Parallel()
	h := newHome(t)
	check(t, os.Mkdir(filepath.Dir(h.file), 0o700))
	check(t, os.WriteFile(h.file,
		[]byte(`{"version":1,"servers":{"http://127.0.0.1:9/mcp":{"trust_hosts":["localhost"],"logins":{"":{
		"issuer":"http://localhost:9","grant":"authorization_code","client":{"client_id":"app","method":"none"},`+
			`"access_token":"kept"}}}}}`), 0o600))
	wantText(t, h.token("http://127.0.0.1:9/mcp"), "kept")
	wantText(t, h.run("login", "--list", "--json").OK(), `"client_id": "app"`, `"localhost"`, `"logged in"`)
}

// protect starts a server that only names its issuer.
func protect(t *testing.T, issuer func() string) string {
	s := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/mcp" {
			w.WriteHeader(http.StatusUnauthorized)
			return
		}
		_, _ = w.Write([]byte(rig.Text(t, rig.JSON{
			"resource":              "http://" + r.Host + "/mcp",
			"authorization_servers": []string{issuer()},
			"scopes_supported":      []string{"read"},
		})))
	}))
	t.Cleanup(s.Close)
	return s.URL + "/mcp"
}

func TestARefusedHostShowsInTheList(t *testing.T) {
	t.Parallel()
	u, h := rig.Start(t, rig.Options{}), newHome(t)
	server := strings.Replace(protect(t, func() string { return u.URL }), "127.0.0.1", "localhost", 1)
	h.fails("--trust-host 127.0.0.1", "login", server)
	wantText(t, h.run("login", "--list", "--json").OK(), server, `"state": "error"`, "token_endpoint host mismatch")
	if len(h.tabs())+len(u.Events(rig.Event{Type: "client_registered"})) > 0 {
		t.Error("the login went on")
	}
	h.run("logout", server).OK()
	wantText(t, h.run("login", "--list", "--json").OK(), "[]")
}

func TestShellCharactersReachTheBrowserAsText(t *testing.T) {
	t.Parallel()
	h := newHome(t)
	const path = "/a;b&$HOME"
	issuer := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		self := "http://" + r.Host
		_, _ = w.Write([]byte(rig.Text(t, rig.JSON{
			"issuer":                           self,
			"authorization_endpoint":           self + path,
			"token_endpoint":                   self,
			"code_challenge_methods_supported": []string{"S256"},
		})))
	}))
	defer issuer.Close()
	h.start(rig.Binary(t), "login", protect(t, func() string { return issuer.URL }), "--client-id", "app")
	wantText(t, h.nextTab(), issuer.URL+path+"?")
}
