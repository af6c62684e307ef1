package journey_test

import (
	"encoding/json"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/usher-mcp/usher/e2e/live"
	"github.com/usher-mcp/usher/e2e/rig"
	"github.com/usher-mcp/usher/internal/testenv"
	"github.com/usher-mcp/usher/internal/testenv/browser"
)

// desktopFile is Claude Desktop's. Its verbs take Node.js, the folder of the npm project, a folder of files, and one
// for the memory.
const desktopFile = `{"mcpServers": {
  "files": {
    "command": "%[1]s",
    "args": ["%[2]s/node_modules/@modelcontextprotocol/server-filesystem/dist/index.js", "%[3]s"]
  },
  "memory": {
    "command": "%[1]s",
    "args": ["%[2]s/node_modules/@modelcontextprotocol/server-memory/dist/index.js"],
    "env": {"MEMORY_FILE_PATH": "%[4]s/memory.jsonl"}
  },
  "everything": {
    "command": "%[1]s",
    "args": ["%[2]s/node_modules/@modelcontextprotocol/server-everything/dist/index.js"],
    "env": {"SERVICE_API_KEY": "in-the-desktop-file"}
  }
}}`

const serviceKey = "key-of-the-service-2468"

// team is a running Usher with three real servers.
type team struct {
	*rig.Usher
	t        *testing.T
	folder   string // of the server files
	settings string // the text of usher.yaml
}

// importAndServe runs usher init --from, and then usher serve on what that has written.
func importAndServe(t *testing.T) *team {
	node := testenv.Node(t, "")
	folder := t.TempDir()
	from := filepath.Join(t.TempDir(), "claude_desktop_config.json")
	check(t, os.WriteFile(from, fmt.Appendf(nil, desktopFile, node.Path, node.Dir, folder, t.TempDir()), 0o600))
	to := filepath.Join(t.TempDir(), "usher.yaml")
	rig.Exec(t, nil, "", "init", "--from", from, "--config", to).OK()
	settings, err := os.ReadFile(to)
	check(t, err)
	u := rig.Start(t, rig.Options{YAML: string(settings), Env: []string{"SERVICE_API_KEY=" + serviceKey}})
	return &team{Usher: u, t: t, folder: folder, settings: string(settings)}
}

// edit replaces a text in the file that Usher has started with.
func (team *team) edit(old, with string) {
	team.t.Helper()
	wantText(team.t, team.settings, old)
	team.settings = strings.Replace(team.settings, old, with, 1)
	check(team.t, os.WriteFile(team.ConfigFile(), []byte(team.settings), 0o600))
}

// addTo adds lines to the settings of a server.
func (team *team) addTo(server, lines string) {
	team.t.Helper()
	key := "\n  " + server + ":\n"
	team.edit(key, key+lines)
}

// run runs an operator's command in a shell that lacks the servers' variables.
func (team *team) run(args ...string) rig.Result {
	team.t.Helper()
	return rig.Exec(team.t, nil, "", append(args, "--data", team.Data, "--config", team.ConfigFile())...)
}

// invite returns the link that usher user invite prints.
func (team *team) invite(name, group string) string {
	team.t.Helper()
	var invitation struct{ URL string }
	printed := team.run("user", "invite", name, "--group", group, "--email", name+"@example.com", "--json").OK()
	check(team.t, json.Unmarshal([]byte(printed), &invitation))
	return invitation.URL
}

// person is somebody at a browser of their own.
type person struct {
	*browser.Tab
	t   *testing.T
	app *rig.Authenticator
}

func newPerson(t *testing.T) *person { return &person{Tab: browser.New(t), t: t} }

// see wants the texts on the page, which must fit a phone, have no serious finding of axe, and show no secret.
func (p *person) see(page string, texts ...string) {
	p.t.Helper()
	wantText(p.t, p.Text(), texts...)
	source := browser.Run(p.Tab, chromedp.Evaluate[string]("document.body.outerHTML"))
	if strings.Contains(source, serviceKey) {
		p.t.Errorf("the %s page shows a server's key", page)
	}
	p.Inspect(page)
}

func (p *person) fill(field, text string) {
	p.t.Helper()
	p.Do(chromedp.SendKeys(chromedp.CSS(`[name="`+field+`"]`), text))
}

func (p *person) submit(field, text string) {
	p.t.Helper()
	p.fill(field, text)
	p.Click("button.primary")
}

// enrol sets up the second factor that the page offers, and stops at the recovery codes.
func (p *person) enrol() {
	p.t.Helper()
	p.app = rig.NewAuthenticator(p.t, p.Text())
	p.submit("code", p.app.Code())
}

// consenting returns a live.Person who is signed in, and allows after making this choice. look may be nil.
func (p *person) consenting(access string, look func()) live.Person {
	return func(authorizeURL string) *url.URL {
		p.Open(authorizeURL)
		if look != nil {
			look()
		}
		p.Do(chromedp.Click(chromedp.CSS(`[name="access"][value="` + access + `"]`)))
		return p.Allow().URL()
	}
}

func wantText(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Fatalf("%q is missing from:\n%s", part, text)
		}
	}
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
