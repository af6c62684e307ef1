// Package explaining tests usher explain and the warnings about rules on the built binary.
package explaining

import (
	"context"
	"encoding/json"
	"net/http"
	"strings"
	"testing"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/usher-mcp/usher/e2e/rig"
)

func TestMain(m *testing.M) { rig.Main(m) }

// files is an MCP server whose tools take any arguments, whatever their schemas say, and answer "ran".
type files struct {
	*mcp.Server
	url string
}

var fileTools = map[string][]string{
	"read_file":   {"path", "head"},
	"read_many":   {"paths"},
	"list_dir":    {"path", "options"},
	"write_file":  {"path", "force"},
	"delete_file": {"path", "force"},
	"search":      nil,
}

func newFiles(t *testing.T) files {
	f := files{Server: mcp.NewServer(&mcp.Implementation{Name: "files", Version: "1"}, nil)}
	for name, arguments := range fileTools {
		f.add(name, arguments...)
	}
	serve := func(*http.Request) *mcp.Server { return f.Server }
	handler := mcp.NewStreamableHTTPHandler(serve, &mcp.StreamableHTTPOptions{Stateless: true})
	f.url = rig.NewBackend(t, handler.ServeHTTP).URL
	return f
}

func (f files) add(name string, arguments ...string) {
	schema := rig.JSON{"type": "object"}
	if arguments != nil {
		properties := rig.JSON{}
		for _, argument := range arguments {
			properties[argument] = rig.JSON{}
		}
		schema["properties"] = properties
	}
	readOnly := strings.HasPrefix(name, "read") || strings.HasPrefix(name, "list")
	f.AddTool(
		&mcp.Tool{Name: name, InputSchema: schema, Annotations: &mcp.ToolAnnotations{ReadOnlyHint: readOnly}},
		func(context.Context, *mcp.CallToolRequest) (*mcp.CallToolResult, error) {
			return &mcp.CallToolResult{Content: []mcp.Content{&mcp.TextContent{Text: "ran"}}}, nil
		},
	)
}

// answer is what usher explain --json prints.
type answer struct {
	Tool, Reason         string
	Allowed, Conditional bool
	NeedsApproval        bool `json:"needs_approval"`
	Tools                []answer
}

func explain(t *testing.T, u *rig.Usher, user, server string, flags ...string) (a answer) {
	t.Helper()
	printed := u.Run(append([]string{"explain", "--json", "--user", user, "--server", server}, flags...)...).OK()
	if err := json.Unmarshal([]byte(printed), &a); err != nil {
		t.Fatal(err)
	}
	return a
}

func awaitStoredTools(t *testing.T, u *rig.Usher, server string) {
	t.Helper()
	rig.Eventually(t, "the stored tools", func() bool { return len(explain(t, u, rig.Admin, server).Tools) > 0 })
}

func wantText(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("no %q in %.3000s", part, text)
		}
	}
}

// signInAdmin returns a browser in which the administrator has signed in.
func signInAdmin(t *testing.T, u *rig.Usher) *rig.Browser {
	b := u.Browser(t)
	b.Open(u.URL+"/login?next=/admin").SignIn(rig.Admin, rig.Password).Want(http.StatusOK)
	return b
}
