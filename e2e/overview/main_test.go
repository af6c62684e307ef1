// Package overview tests the overview of /admin, and the front page.
package overview

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
)

func TestMain(m *testing.M) { rig.Main(m) }

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

var (
	fileTools = strings.Fields(`read_file read_text_file read_media_file read_multiple_files write_file edit_file
		create_directory list_directory list_directory_with_sizes directory_tree move_file search_files get_file_info
		list_allowed_directories`)
	trackerTools = strings.Fields("search_issues get_issue create_issue close_issue")
)

// backend is an MCP server on which edit_file fails, and any other call succeeds.
type backend struct {
	url     string
	changed atomic.Bool // it lists one more tool
}

func newBackend(t testing.TB, tools []string) *backend {
	b := new(backend)
	b.url = rig.NewBackend(t, func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		var call struct {
			ID     json.RawMessage
			Method string
			Params struct{ Name string }
		}
		_ = json.Unmarshal(body, &call) // rig.Answer deals with whatever else it is
		var result rig.JSON
		switch call.Method {
		case "tools/list":
			result = rig.JSON{"tools": b.list(tools)}
		case "tools/call":
			result = rig.JSON{"content": []rig.JSON{}, "isError": call.Params.Name == "edit_file"}
		default:
			r.Body = io.NopCloser(bytes.NewReader(body))
			rig.Answer(w, r)
			return
		}
		w.Header().Set("Content-Type", "application/json")
		_ = json.NewEncoder(w).Encode(rig.JSON{"jsonrpc": "2.0", "id": call.ID, "result": result})
	}).URL
	return b
}

func (b *backend) list(names []string) (tools []rig.JSON) {
	for _, name := range names {
		tools = append(tools, rig.JSON{"name": name, "inputSchema": rig.JSON{"type": "object"}})
	}
	if b.changed.Load() {
		tools = append(tools, rig.JSON{"name": "added", "inputSchema": rig.JSON{"type": "object"}})
	}
	return tools
}

// team is an Usher with the servers files, tracker and wiki, of which the last is down, and their merge.
// alice may use files and tracker, and bob only a tool of tracker. eve's rule names no tool, and dan has none.
type team struct {
	*rig.Usher
	tracker *backend
}

func startTeam(t *testing.T) team {
	tracker := newBackend(t, trackerTools)
	u := rig.Start(t, rig.Options{YAML: fmt.Sprintf(`
servers:
  files:
    backend: %s
    allow: [{who: ["group:eng"], tools: ["*", "!write_file"]}]
    approve: [{tools: [move_file], by: ["group:sre"]}]
  tracker:
    backend: %s
    allow:
      - {who: ["group:eng"], tools: ["*"]}
      - {who: ["group:sre"], tools: [get_issue]}
      - {who: ["group:sales"], tools: [serch_issues]}
  wiki:
    backend: http://%s/mcp?key=a-secret-in-the-query
    allow: [{who: ["user:admin"], tools: ["*"]}]
  work:
    merge: [files, tracker, wiki]
`, newBackend(t, fileTools).url, tracker.url, rig.FreeAddr(t))})
	u.AddUser("alice", "--group", "eng")
	u.AddUser("bob", "--group", "sre", "--admin")
	u.AddUser("dan")
	u.AddUser("eve", "--group", "sales")
	for _, server := range []string{"files", "tracker"} {
		rig.Eventually(t, "the tools of "+server, func() bool {
			return strings.Contains(u.Run("explain", "--user", "alice", "--server", server).Stdout, "search_")
		})
	}
	return team{u, tracker}
}

func tokenOf(t *testing.T, u *rig.Usher, user, endpoint string) string {
	t.Helper()
	c := u.Register(t, nil)
	c.User = user
	return c.Login(url.Values{"resource": {endpoint}, "scope": {"mcp:tools"}}).Access
}

// asAdmin returns a browser that has signed in for /admin.
func asAdmin(t testing.TB, u *rig.Usher, user string) *rig.Browser {
	t.Helper()
	b := u.Browser(t)
	b.Open(u.URL+"/admin").SignIn(user, rig.Password).Want(http.StatusOK)
	return b
}

// awaitText opens address until the page has text.
func awaitText(t *testing.T, b *rig.Browser, address, text string) (page *rig.Page) {
	t.Helper()
	rig.Eventually(t, text, func() bool {
		page = b.Open(address).Want(http.StatusOK)
		return strings.Contains(page.Text(), text)
	})
	return page
}

func lacks(t *testing.T, page *rig.Page, texts ...string) {
	t.Helper()
	for _, text := range texts {
		if strings.Contains(page.Body, text) {
			t.Errorf("%s has %q: %.1500s", page.URL.RequestURI(), text, page.Text())
		}
	}
}
