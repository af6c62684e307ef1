package replicas

import (
	"database/sql"
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/modelcontextprotocol/go-sdk/mcp"
	_ "modernc.org/sqlite"

	"github.com/usher-mcp/usher/e2e/rig"
)

// Nothing that is stored may end or come due within a century.
const storedSettings = `tokens: {access_ttl: 36500d, refresh_idle_ttl: 36500d, ` +
	`refresh_max_ttl: 36500d, refresh_grace: 0}
audit: {retention: 36500d}
keys: {rotate_every: 0}
personal_tokens: {max_ttl: 36500d}
network: {allow_private: [127.0.0.1]}
servers:
  mcp: {default: true, approve: [{tools: [add_note], by: [self]}], audit_arguments: [text]}
  watched: {backend: "${WATCHED}", tool_changes: block}
` + storedMergeSettings + storedServers

// storeData has the binary fill a database and two credentials files, and keeps them in dir.
func storeData(t *testing.T, dir string) {
	if _, err := os.Stat(dir); err == nil {
		t.Fatalf("%s exists; choose another name", dir)
	}
	var hasChanged atomic.Bool
	watched := rig.NewBackend(t, changingTool(&hasChanged))
	u := rig.Start(t, rig.Options{
		YAML: storedSettings,
		Args: []string{"--demo"},
		Env:  append(startStoredThirdParty(t), "TZ=UTC", "WATCHED="+watched.URL),
	})
	s := stored{URL: u.URL, Settings: storedSettings, Reports: map[string]any{}}
	u.AddUser("alice", "--email", "alice@example.com", "--group", "eng", "--group", "grüße")
	u.AddUser("bob")
	command(t, u, "user", "disable", "bob")
	s.MachineSecret = u.AddClient(t, "ci",
		"--grant", "client_credentials", "--resource", u.MCP, "--access-ttl", "10m").Secret

	app := u.AddClient(t, "app", "--redirect-uri", rig.Redirect, "--resource", u.MCP)
	app.User = "alice"
	for c, scope := range map[*rig.Client]string{app: "whoami echo", u.Register(t, nil): "openid mcp:tools"} {
		spent := c.Login(url.Values{"scope": {scope}}).Refresh
		s.Logins = append(s.Logins, storedLogin{c.ID, c.Secret, spent, c.Refresh(spent, nil).Tokens()})
	}
	gone := u.Register(t, nil)
	s.Revoked = storedLogin{Client: gone.ID, Tokens: gone.Login(nil)}
	gone.Revoke(s.Revoked.Tokens.Refresh).Want(200)
	rig.CallTool(t, u.MCP, s.Logins[0].Tokens.Access, "whoami", nil).Want(200)
	holder := u.Register(t, nil)
	s.HeldCallToken = holder.Login(nil).Access
	rig.CallTool(t, u.MCP, s.HeldCallToken, "add_note", heldArguments).Want(200)
	s.Links = storeLinks(t, u)
	s.Merge = storeMerge(t, u)
	s.People = storePeople(t, u)
	keys(t, u, "rotate", "--now")
	registerServer(t, u)

	// These access tokens are brief, so that whoever opens the files must refresh.
	u.Env = append(u.Env, "USHER_TOKENS_ACCESS_TTL=10s")
	hasChanged.Store(true)
	u.Restart()
	u.WantEvent(t, rig.Event{Type: "tool_changed"})
	copyPrivate(t, logIn(t, u), filepath.Join(dir, "bearer"))
	copyPrivate(t, logIn(t, u, "--dpop"), filepath.Join(dir, "dpop"))

	u.Stop()
	extendBriefRows(t, u)
	for _, name := range []string{
		"user list", "client list", "server list", "grant list", "keys list", "audit",
		"approval list", "server changes watched", "explain --user alice --server search",
	} {
		s.Reports[name] = report(t, u, name)
	}
	copyPrivate(t, u.Data, filepath.Join(dir, "data"))
	text, err := json.MarshalIndent(s, "", "\t")
	check(t, err)
	check(t, os.WriteFile(filepath.Join(dir, "stored.json"), append(text, '\n'), 0o600))
}

// changingTool is a backend whose one tool turns read-only.
func changingTool(hasChanged *atomic.Bool) http.HandlerFunc {
	return mcp.NewStreamableHTTPHandler(func(*http.Request) *mcp.Server {
		server := mcp.NewServer(&mcp.Implementation{Name: "watched", Version: "1"}, nil)
		hints := &mcp.ToolAnnotations{ReadOnlyHint: hasChanged.Load()}
		server.AddTool(&mcp.Tool{Name: "wipe", InputSchema: rig.JSON{"type": "object"}, Annotations: hints}, nil)
		return server
	}, &mcp.StreamableHTTPOptions{Stateless: true}).ServeHTTP
}

// extendBriefRows keeps the held calls, the ended sessions and the invitation for a century. No setting can.
func extendBriefRows(t *testing.T, u *rig.Usher) {
	db, err := sql.Open("sqlite", "file:"+filepath.Join(u.Data, "usher.db"))
	check(t, err)
	until := time.Now().AddDate(100, 0, 0)
	for _, table := range []string{"approvals", "merge_sessions"} {
		_, err = db.Exec(`UPDATE `+table+` SET expires_at = ?`, until.UnixMilli())
		check(t, err)
	}
	_, err = db.Exec(`UPDATE users SET doc = json_replace(doc, '$.password_link.expires_at', ?) WHERE name = 'dan'`,
		until.UTC().Format(time.RFC3339))
	check(t, err)
	check(t, db.Close())
}

func registerServer(t *testing.T, u *rig.Usher) {
	mux := http.NewServeMux()
	site := httptest.NewServer(mux)
	defer site.Close()
	var added struct{ Proof string }
	check(t, json.Unmarshal(
		[]byte(command(t, u, "server", "add", site.URL+"/mcp", "--name", "billing", "--opaque", "--json")), &added,
	))
	mux.HandleFunc("/.well-known/usher-verification", func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprint(w, added.Proof)
	})
	mux.HandleFunc("/.well-known/oauth-protected-resource/mcp", func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		fmt.Fprintf(w, `{"resource":%q,"authorization_servers":[%q],"scopes_supported":["invoice"]}`,
			site.URL+"/mcp", u.URL)
	})
	command(t, u, "server", "verify", "billing")
}

// logIn runs usher login, and returns its USHER_HOME. Its browser only notes the address, for the test to visit.
func logIn(t *testing.T, u *rig.Usher, flags ...string) string {
	home, script := t.TempDir(), filepath.Join(t.TempDir(), "browser")
	check(t, os.WriteFile(script, []byte(`printf '%s\n' "$1" > "$0.tab"`), 0o600))
	cmd := exec.CommandContext(t.Context(), rig.Binary(t), append([]string{"login", u.MCP}, flags...)...)
	cmd.Env = []string{"PATH=" + os.Getenv("PATH"), "TZ=UTC", "USHER_HOME=" + home, "BROWSER=sh " + script}
	check(t, cmd.Start())
	var tab []byte
	rig.Eventually(t, "a browser tab", func() bool {
		tab, _ = os.ReadFile(script + ".tab") // it may not be there yet
		return strings.HasSuffix(string(tab), "\n")
	})
	rig.Get(t, u.Browser(t).Approve(strings.TrimSpace(string(tab)), "alice").Want(303).Header.Get("Location")).Want(200)
	check(t, cmd.Wait())
	return home
}
