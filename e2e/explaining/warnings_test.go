package explaining

import (
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
	"github.com/usher-mcp/usher/internal/testenv"
)

type warning struct{ Setting, Message string }

// logged returns the warnings about the rules of the server files in the log.
func logged(u *rig.Usher) (warnings []warning) {
	for line := range strings.Lines(u.Log()) {
		var entry struct{ Setting, Msg string }
		if json.Unmarshal([]byte(line), &entry) == nil && strings.HasPrefix(entry.Setting, "servers.files.a") {
			warnings = append(warnings, warning{entry.Setting, entry.Msg})
		}
	}
	return warnings
}

const mistaken = `
servers:
  files:
    backend: %q
    tool_changes: allow
    allow:
      - {who: ["user:admin", "group:egn"], tools: ["*", "!delte_*"]}
      - {who: ["user:admin"], tools: [read_file], arguments: {paht: ["/public/*"]}}
      - {who: ["*"], tools: [search]}
      - {who: ["user:admin"], tools: ["list_*"], arguments: {path: ["/public/*"]}}
`

func TestTheLogThePageAndConfigCheckGiveTheSameWarnings(t *testing.T) {
	t.Parallel()
	backend := newFiles(t)
	u := rig.Start(t, rig.Options{YAML: fmt.Sprintf(mistaken, backend.url)})
	admin := signInAdmin(t, u)
	page := func() string { return admin.Open(u.URL + "/admin/servers/show?name=files").Want(http.StatusOK).Text() }
	count := func(part string) (n int) {
		for _, w := range logged(u) {
			if strings.Contains(w.Message, part) {
				n++
			}
		}
		return n
	}
	rig.Eventually(t, "the warnings that need the tools", func() bool { return count(`did you mean "path"?`) > 0 })

	var checked struct{ Warnings []warning }
	if err := json.Unmarshal([]byte(u.Run("config", "check", "--json").OK()), &checked); err != nil {
		t.Fatal(err)
	}
	checked.Warnings = slices.DeleteFunc(checked.Warnings, func(w warning) bool {
		return !strings.HasPrefix(w.Setting, "servers.files.allow[")
	})
	wantText(t, fmt.Sprint(checked.Warnings), `"group:egn" matches no user`, `did you mean "!delete_*"?`, `"path"?`)
	for _, w := range checked.Warnings {
		wantText(t, page(), w.Setting+" "+w.Message)
		rig.Eventually(t, "in the log: "+w.Message, func() bool { return slices.Contains(logged(u), w) })
	}

	// A change of the tools adds its own warning, and repeats no other.
	backend.RemoveTools("search")
	rig.Eventually(t, "the warning about a tool that has gone", func() bool {
		page() // which has the tools listed
		return count(`"search" matches no tool`) == 1
	})
	if count("group:egn") != 1 || count("delte_*") != 1 || count("condition on path void") != 1 {
		t.Errorf("a warning was repeated: %v", logged(u))
	}

	u.AddUser("ann", "--group", "egn")
	u.Reload(fmt.Sprintf(mistaken, backend.url) + `      - {who: ["user:anne"], tools: [list_dir]}`)
	rig.Eventually(t, "the reload's warning", func() bool { return count(`did you mean "user:ann"?`) == 1 })
	if count("group:egn") != 1 || strings.Contains(page(), `"group:egn" matches`) {
		t.Errorf("a group that has a member draws a warning: %v", logged(u))
	}
}

func TestToolsStoredBeforeARestartDrawNoWarning(t *testing.T) {
	t.Parallel()
	backend := newFiles(t)
	const settings = "servers: {files: {backend: %q, allow: [{who: ['*'], tools: [%s]}]}}"
	u := rig.Start(t, rig.Options{YAML: fmt.Sprintf(settings, backend.url, "search")})
	awaitStoredTools(t, u, "files")
	u.Stop()

	backend.add("brand_new")
	u.YAML = fmt.Sprintf(settings, backend.url, "brand_new, mistyped")
	u.Restart()
	rig.Eventually(t, "a warning", func() bool { return len(logged(u)) > 0 })
	if got := logged(u); len(got) != 1 || !strings.HasPrefix(got[0].Message, `"mistyped"`) {
		t.Errorf("got %v", got)
	}
}

func TestExplainAndConfigCheckOnPostgreSQL(t *testing.T) {
	t.Parallel()
	u := rig.New(t, rig.Options{
		YAML:     fmt.Sprintf(mistaken, newFiles(t).url),
		Database: testenv.Postgres(t).NewDatabase(t),
		Env:      []string{"USHER_MASTER_KEY=" + strings.Repeat("A", 43) + "="},
	})
	u.Run("config", "check").OK()
	wantText(t, u.Run("user", "list").Stderr, "holds nothing of Usher's")

	u.Restart()
	awaitStoredTools(t, u, "files")
	wantText(t, u.Run("config", "check").OK(), `"group:egn" matches no user`, `did you mean "!delete_*"?`)
}
