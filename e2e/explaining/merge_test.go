package explaining

import (
	"fmt"
	"net/url"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
	"github.com/usher-mcp/usher/internal/testenv/browser"
)

// startMerge merges files, a server with a long name for a tool, and one that is down.
func startMerge(t *testing.T) *rig.Usher {
	other := newFiles(t)
	other.add(strings.Repeat("x", 60))
	u := rig.Start(t, rig.Options{YAML: fmt.Sprintf(`
metrics: {token: a-token-for-the-metrics}
servers:
  team:
    merge: {fs: files, other: other, down: down}
    rename: {fs_read_many: fs_cat}
    allow: [{who: ["*"], tools: ["*", "!*_delete_file"]}]
  files:
    backend: %s
    allow: [{who: ["*"], tools: ["mcp:tools:read", delete_file]}]
  other: {backend: %q}
  down: {backend: "http://%s/mcp"}
`, newFiles(t).url, other.url, rig.FreeAddr(t))})
	awaitStoredTools(t, u, "files")
	awaitStoredTools(t, u, "other")
	return u
}

func TestExplainAgreesWithAMerge(t *testing.T) {
	t.Parallel()
	u := startMerge(t)
	endpoint := u.URL + "/team/mcp"
	token := u.Register(t, nil).Login(url.Values{"resource": {endpoint}}).Access
	session := rig.Initialize(t, endpoint, token).Header.Get("Mcp-Session-Id")

	tools := explain(t, u, rig.Admin, "team").Tools
	if len(tools) != 2*len(fileTools)+1 {
		t.Fatalf("explain knows the tools %v", tools)
	}
	for _, tool := range append(tools, explain(t, u, rig.Admin, "team", "--tool", "fs_read_many")) {
		reply := rig.CallTool(t, endpoint, token, tool.Tool, nil, "Mcp-Session-Id", session)
		if strings.Contains(reply.Body, `"ran"`) != tool.Allowed {
			t.Errorf("explain says %+v, but the call got %s", tool, reply.Body)
		}
	}

	// An event names the member, and the merge finds it too.
	for _, server := range []string{"team", "files"} {
		rig.Eventually(t, "the event at "+server, func() bool {
			events := u.Run("audit", "--server", server, "--export", "jsonl").OK()
			return strings.Contains(events, `"tool":"read_many","decision":"allowed"`) &&
				strings.Contains(events, `"via":"`+endpoint+`"`)
		})
	}

	counted := `usher_tool_call_outcomes_total{outcome="ok",server="` + u.URL + `/files/mcp",tool="read_many"} 1`
	rig.Eventually(t, "the member's count", func() bool {
		metrics := rig.Get(t, u.URL+"/metrics", "Authorization", "Bearer a-token-for-the-metrics")
		return strings.Contains(metrics.Body, counted)
	})

	// A refusal leads to the merge's page, which explains its own rules and the member's.
	admin := u.SignedIn(t, rig.Admin)
	for _, tool := range []string{"fs_write_file", "fs_delete_file"} {
		rig.Eventually(t, "the link for "+tool, func() bool {
			return strings.Contains(admin.Open(u.URL+"/admin/audit?server=team").Body, "name=team&amp;tool="+tool)
		})
	}
}

func TestAMergesLongNameIsWarnedOfEverywhere(t *testing.T) {
	t.Parallel()
	u := startMerge(t)
	const warning = "has 66 characters, and some clients refuse more than 64; add rename: {"
	rig.Eventually(t, "the warning in the log", func() bool { return strings.Contains(u.Log(), warning) })
	wantText(t, u.Run("config", "check").OK(), warning)
	u.SignedIn(t, rig.Admin).Open(u.URL + "/admin/servers/show?name=team").WantText(warning)
}

func TestThePagesShowAMerge(t *testing.T) {
	t.Parallel()
	u := startMerge(t)
	wantText(t, u.Stdout(), "\n\n  MCP URL:   "+u.URL+"/team/mcp\n             merges files (as fs), other and down\n")

	tab := browser.New(t).Open(u.URL+"/admin").SignIn(rig.Admin, rig.Password)
	for _, page := range []struct{ name, path, text string }{
		{"home", "/", "One address and one sign-in for files (as fs), other and down."},
		{"servers", "/admin/servers", "1 member down A merge of 3 servers."},
		{"overview", "/admin", "4 servers, 1 down"},
		{"member", "/admin/servers/show?name=files", "Member of team"},
		{"merge", "/admin/servers/show?name=team", "files fs_ read_many is fs_cat up"},
		{"explanation", "/admin/servers/show?name=team&user=admin", "At the merge, rule 1 takes it away"},
	} {
		wantText(t, tab.Open(u.URL+page.path).Text(), page.text)
		tab.Inspect(page.name)
	}
}

func TestTheDoctorFindsNoFaultInAMerge(t *testing.T) {
	t.Parallel()
	u := startMerge(t)
	credentials := "XDG_CONFIG_HOME=" + t.TempDir()
	wantText(t, rig.Exec(t, []string{credentials}, "", "doctor", u.URL+"/team/mcp").OK(), "mcp:tools")
}

func TestASoleServerStaysTheDefaultBesideAMerge(t *testing.T) {
	t.Parallel()
	u := rig.Start(t, rig.Options{YAML: fmt.Sprintf("servers: {files: {backend: %q}, all: {merge: [files]}}",
		newFiles(t).url)})
	endpoint := u.URL + "/files/mcp"
	token := u.Register(t, nil).Login(nil).Access
	wantText(t, rig.CallTool(t, endpoint, token, "search", nil).Body, `"ran"`)
	wantText(t, rig.Get(t, u.URL+"/.well-known/oauth-protected-resource").Body, endpoint)
}
