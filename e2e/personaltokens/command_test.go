package personaltokens

import (
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/usher-mcp/usher/e2e/rig"
)

func TestGrantAddWorksBeforeTheFirstStartAndWithEverythingClosed(t *testing.T) {
	t.Parallel()
	closed := "registration: {mode: 'off'}\npersonal_tokens: {who: [], max_ttl: 7d}\n"
	u := rig.New(t, rig.Options{YAML: closed + serving(rig.NewBackend(t, nil).URL, "")})
	wantText(t, tryAdd(u).Stderr, "database")
	if _, err := os.Stat(u.Data); err == nil {
		t.Error("a refused command made the data folder")
	}
	u.AddUser("alice")
	early := add(t, u, "--scope", "echo")
	if left := time.Until(early.ExpiresAt); left > 7*24*time.Hour || left < 6*24*time.Hour {
		t.Errorf("the token lasts %v, want max_ttl", left)
	}
	u.Restart() // on a port that the command could not know
	rig.CallTool(t, u.MCP, early.Token, "echo", nil).Want(http.StatusOK)

	check(t, os.Remove(filepath.Join(u.Data, "master.key")))
	text := u.Run("grant", "add", "--user", "alice", "--server", u.MCP, "--name", "cron").OK()
	token := tokenPattern.FindString(text)
	wantText(t, text, "shown only this once", "Authorization: Bearer "+token)
	rig.Ping(t, u.MCP, token).Want(http.StatusOK)
	wantText(t, u.Run("grant", "list", "--user", "alice").OK(), "Personal token: cron", u.MCP)
	u.Run("grant", "revoke", token).OK()
	rig.Ping(t, u.MCP, token).Want(http.StatusUnauthorized)
}

func TestGrantAddOnAServerFromTheCommandLine(t *testing.T) {
	t.Parallel()
	u := start(t, "")
	u.AddClient(t, "bot", "--grant", "client_credentials")
	wantText(t, tryAdd(u, "--client", "bot", "--server", "mcp").Stderr, "not among the resources")
	u.Run("client", "set", "bot", "--resource", u.MCP).OK()
	for _, holder := range [][]string{{"--user", "alice"}, {"--client", "bot"}} {
		made := add(t, u, append(holder, "--server", "mcp")...)
		wantText(t, rig.CallTool(t, u.MCP, made.Token, "whoami", nil).Body, holder[1], "mcp:prompts")
	}
}

func TestAScriptCanTreatATokenAsAnyGrant(t *testing.T) {
	t.Parallel()
	u := start(t, "")
	kept, made := add(t, u, "--server", "mcp"), add(t, u, "--server", "mcp")
	if row := list(t, u)[0]; !row.Unused || time.Since(row.UsedAt) > time.Hour {
		t.Errorf("a script that revokes idle grants would take a new token for one: %+v", row)
	}
	wantText(t, u.Run("grant", "list", "--client", made.ClientID).OK(), made.ID, "never")
	for _, flags := range [][]string{
		{"--client", "personal:", "--user", "alice"},
		{"--client", made.ClientID, kept.ID},
		{"--client", made.ClientID, "--user", rig.Admin},
	} {
		u.Run(append([]string{"grant", "revoke"}, flags...)...)
		if len(list(t, u)) != 2 {
			t.Fatalf("%v revoked a token", flags)
		}
	}
	u.Run("grant", "revoke", "--client", made.ClientID).OK()
	if left := list(t, u); len(left) != 1 || left[0].ID != kept.ID {
		t.Errorf("left are %v, want only %s", left, kept.ID)
	}
}

func TestGrantAddRefusesAndWarns(t *testing.T) {
	t.Parallel()
	backend := rig.NewBackend(t, nil).URL
	u := start(t, serving(backend, "allow: [{who: ['group:eng', 'client:bot'], tools: ['*']}]")+`
  bound: {backend: "`+backend+`", require_dpop: true}
  foreign: {backend: "`+backend+`", issuer: "`+backend+`"}
  own: {resource: "https://own.example/mcp"}
  keyed: {backend: "`+backend+`", user_auth: {secret: {label: Key, header: X-Key}}}
`)
	u.AddUser("bob")
	u.AddUser("gone")
	u.Run("user", "disable", "gone").OK()
	u.AddClient(t, "bot", "--grant", "client_credentials", "--scope", "echo",
		"--resource", u.MCP, "--resource", u.URL+"/keyed/mcp")
	u.AddClient(t, "web", "--redirect-uri", rig.Redirect, "--resource", u.MCP)
	u.SignedIn(t, "alice").Open(u.URL + formPath).WantText("echo") // so the tools have been listed

	for flags, want := range map[string]string{
		"--server bound":                 "require_dpop",
		"--server foreign":               "takes the tokens of",
		"--server nowhere":               "there is no server",
		"--user gone":                    "the user is disabled",
		"--user nobody":                  "there is no user",
		"--client nothing":               "there is no client",
		"--client web":                   "no machine client",
		"--client bot --user alice":      "either --user",
		"--client bot --server own":      "not among the resources",
		"--client bot --scope mcp:tools": "maximum scopes",
		"--scope ecko":                   `no scope "ecko"`,
		"--scope openid":                 `no scope "openid"`,
		"--scope=":                       "--scope is empty",
		"--name=":                        "give the token a name",
		"--expires 91d":                  "at most 90d",
		"--expires 0":                    "at least 1s",
		"--expires never":                "write a duration",
	} {
		result := tryAdd(u, strings.Fields(flags)...)
		if result.Code == 0 || !strings.Contains(result.Stderr, want) {
			t.Errorf("%s: exit code %d, want %q in %s", flags, result.Code, want, result.Stderr)
		}
	}
	if made := list(t, u); len(made) > 0 {
		t.Errorf("refused commands made %v", made)
	}
	for flags, want := range map[string]string{
		"--user bob":                  "allow this token nothing",
		"--server own":                "only by introspection",
		"--server keyed":              "has not linked an account",
		"--client bot --server keyed": "a machine client has none",
	} {
		result := tryAdd(u, strings.Fields(flags)...)
		wantText(t, result.OK()+result.Stderr, "usher_pat_", want)
	}
}

func TestAMachinesTokenStaysWithinItsClient(t *testing.T) {
	t.Parallel()
	backend := rig.NewBackend(t, nil)
	u := start(t, serving(backend.URL, ""))
	u.AddClient(t, "bot", "--grant", "client_credentials", "--resource", u.MCP)
	made := add(t, u, "--client", "bot")
	rig.CallTool(t, u.MCP, made.Token, "echo", nil).Want(http.StatusOK)
	u.WantEvent(t, rig.Event{Type: "tool_call", Client: "bot", Grant: made.ID})
	wantText(t, backend.Last(t).Header.Get("X-Forwarded-User"), "client:bot")
	u.SignedIn(t, rig.Admin).Open(u.URL+"/admin/grants?client=bot").WantText("client:bot", "personal token")

	u.Run("client", "set", "bot", "--scope", "mcp:prompts").OK()
	wantText(t, rig.CallTool(t, u.MCP, made.Token, "echo", nil).Body, "Unknown tool")
	u.Run("client", "delete", "bot").OK()
	rig.Ping(t, u.MCP, made.Token).Want(http.StatusUnauthorized)
}

func TestATokenSurvivesNewKeysAndABackup(t *testing.T) {
	t.Parallel()
	u := start(t, serving(rig.NewBackend(t, nil).URL, ""))
	token := add(t, u).Token
	u.Run("keys", "rotate").OK()
	rig.Ping(t, u.MCP, token).Want(http.StatusOK)

	backup := filepath.Join(t.TempDir(), "backup")
	u.Run("backup", backup).OK()
	u.Stop()
	files, err := filepath.Glob(filepath.Join(u.Data, "usher.db*"))
	check(t, err)
	for _, file := range files {
		content, err := os.ReadFile(file)
		check(t, err)
		if tokenPattern.Match(content) {
			t.Errorf("%s holds the token", file)
		}
		check(t, os.Remove(file))
	}
	u.Run("restore", backup).OK()
	u.Restart()
	rig.Ping(t, u.MCP, token).Want(http.StatusOK)
}
