package login_test

import (
	"io"
	"net/http"
	"testing"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/usher-mcp/usher/client"
	"github.com/usher-mcp/usher/e2e/rig"
)

func TestTheGoSDKLogsInAndStepsUp(t *testing.T) {
	t.Parallel()
	for name, transport := range map[string]func(string, *client.Client) mcp.Transport{
		"OAuthHandler": func(url string, c *client.Client) mcp.Transport {
			return &mcp.StreamableClientTransport{Endpoint: url, OAuthHandler: c}
		},
		"RoundTripper": func(url string, c *client.Client) mcp.Transport {
			return &mcp.StreamableClientTransport{Endpoint: url, HTTPClient: &http.Client{Transport: c}}
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			u := rig.Start(t, rig.Options{})
			browser, tabs := u.Browser(t), 0
			c, err := client.New(client.Config{
				ServerURL: u.MCP, Scopes: []string{"whoami"}, Store: client.FileStore(t.TempDir()), Output: io.Discard,
				OpenURL: func(address string) error {
					tabs++
					arrive(t, browser.Approve(address, rig.Admin))
					return nil
				},
			})
			check(t, err)
			session, err := mcp.NewClient(&mcp.Implementation{Name: "test", Version: "1"}, nil).
				Connect(t.Context(), transport(u.MCP, c), nil)
			check(t, err)
			defer func() { _ = session.Close() }()
			call := func(tool, want string, wantTabs int) {
				t.Helper()
				result, err := session.CallTool(t.Context(), &mcp.CallToolParams{Name: tool})
				check(t, err)
				if wantText(t, rig.Text(t, result), want); tabs != wantTabs {
					t.Fatalf("%d tabs after %s, want %d", tabs, tool, wantTabs)
				}
			}
			call("whoami", rig.Admin, 1)
			call("list_notes", `"notes":[]`, 2)
			call("whoami", rig.Admin, 2)
			u.Run("grant", "revoke", "--user", rig.Admin).OK()
			call("whoami", rig.Admin, 3)
		})
	}
}
