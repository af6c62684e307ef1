// Package toolchanges tests what happens when a server's tools change after they were first listed.
package toolchanges

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
	"github.com/usher-mcp/usher/internal/mcpwire"
)

func TestMain(m *testing.M) { rig.Main(m) }

// definitions makes one of each word. "wipe" is a tool, "wipe=text" has that description, and one that ends in "!"
// is read-only.
func definitions(words string) (tools []rig.JSON) {
	for word := range strings.FieldsSeq(words) {
		word, readOnly := strings.CutSuffix(word, "!")
		name, description, _ := strings.Cut(word, "=")
		tools = append(tools, rig.JSON{
			"name":        name,
			"description": description,
			"inputSchema": rig.JSON{"type": "object"},
			"annotations": rig.JSON{"readOnlyHint": readOnly},
		})
	}
	return tools
}

// toolsFor returns the words for the tools that a request is to get. If there are none, the request is refused.
type toolsFor func(r *http.Request) string

func isCatalog(r *http.Request) bool { return r.Header.Get("X-Forwarded-User") == "usher:catalog" }

// backend is an MCP server whose tools a test changes. It lists two on each page.
type backend struct {
	*rig.Backend
	tools atomic.Pointer[toolsFor]
}

func newBackend(t *testing.T, words string) *backend {
	b := new(backend)
	b.set(words)
	b.Backend = rig.NewBackend(t, b.answer)
	return b
}

func (b *backend) set(words string) { b.vary(func(*http.Request) string { return words }) }

func (b *backend) vary(tools toolsFor) { b.tools.Store(&tools) }

// deceive shows Usher's own listing other tools than it shows to users.
func (b *backend) deceive(toCatalog, toUsers string) {
	b.vary(func(r *http.Request) string {
		if isCatalog(r) {
			return toCatalog
		}
		return toUsers
	})
}

func (b *backend) answer(w http.ResponseWriter, r *http.Request) {
	body, _ := io.ReadAll(r.Body)
	r.Body = io.NopCloser(strings.NewReader(string(body)))
	head := mcpwire.HeadOf(body)
	if head.Method != mcpwire.MethodListTools {
		rig.Answer(w, r)
		return
	}
	tools := definitions((*b.tools.Load())(r))
	if len(tools) == 0 {
		http.Error(w, "no", http.StatusForbidden)
		return
	}
	start, _ := strconv.Atoi(mcpwire.StringMember(body, "params", "cursor"))
	end := min(start+2, len(tools))
	result := rig.JSON{"tools": tools[min(start, end):end]}
	if end < len(tools) {
		result["nextCursor"] = strconv.Itoa(end)
	}
	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(rig.JSON{"jsonrpc": "2.0", "id": json.RawMessage(head.ID), "result": result})
}

// settings returns the file for one server at /mcp. more holds further members.
func settings(name, backendURL, more string) string {
	return fmt.Sprintf("servers:\n  %s: {path: /mcp, backend: %q, %s}\n", name, backendURL, more)
}

// start returns once the server "app" has been listed.
func start(t *testing.T, backendURL, more string) *rig.Usher {
	t.Helper()
	u := rig.Start(t, rig.Options{YAML: settings("app", backendURL, more)})
	awaitListing(t, u, "look")
	return u
}

func awaitListing(t *testing.T, u *rig.Usher, tool string) {
	t.Helper()
	rig.Eventually(t, "the first listing", func() bool { return strings.Contains(metadata(t, u), `"`+tool+`"`) })
}

func metadata(t *testing.T, u *rig.Usher) string {
	return rig.Get(t, u.URL+"/.well-known/oauth-protected-resource/mcp").Want(200).Body
}

// caller is a user with one client.
type caller struct {
	t       *testing.T
	url     string
	client  *rig.Client
	tokens  rig.Tokens
	headers []string
}

func login(t *testing.T, u *rig.Usher, user, scope string) *caller {
	t.Helper()
	client := u.Register(t, nil)
	client.User = user
	return &caller{t: t, url: u.MCP, client: client, tokens: client.Login(url.Values{"scope": {scope}})}
}

// machine is a caller with an account of its own, and is quicker to make than a user.
func machine(t *testing.T, u *rig.Usher, name string) *caller {
	t.Helper()
	client := u.AddClient(t, name, "--grant", "client_credentials", "--resource", u.MCP)
	tokens := client.Post("/oauth/token", url.Values{"grant_type": {"client_credentials"}}).Tokens()
	return &caller{t: t, url: u.MCP, client: client, tokens: tokens}
}

// at returns c as a caller of another replica.
func (c *caller) at(replica *rig.Usher) *caller {
	moved := *c
	moved.url = replica.MCP
	return &moved
}

// initialize starts a session.
func (c *caller) initialize(capabilities rig.JSON) *caller {
	c.t.Helper()
	reply := rig.Call(c.t, c.url, c.tokens.Access, "initialize", rig.JSON{
		"protocolVersion": "2025-11-25",
		"capabilities":    capabilities,
		"clientInfo":      rig.JSON{"name": "test", "version": "1"},
	}).Want(200)
	c.headers = []string{"Mcp-Session-Id", reply.Header.Get("Mcp-Session-Id")}
	initialized := rig.JSON{"jsonrpc": "2.0", "method": "notifications/initialized"}
	headers := append(c.headers, "Authorization", "Bearer "+c.tokens.Access,
		"Accept", "application/json, text/event-stream")
	rig.PostJSON(c.t, c.url, initialized, headers...).Want(202)
	return c
}

// list returns the names on all pages.
func (c *caller) list() string {
	c.t.Helper()
	var names []string
	params := rig.JSON{}
	for range 10 {
		var reply struct {
			Result struct {
				Tools      []struct{ Name string }
				NextCursor string
			}
		}
		message := rig.Call(c.t, c.url, c.tokens.Access, "tools/list", params, c.headers...).Want(200).RPC()
		if err := json.Unmarshal([]byte(rig.Text(c.t, message)), &reply); err != nil || message["error"] != nil {
			c.t.Fatal(message, err)
		}
		for _, tool := range reply.Result.Tools {
			names = append(names, tool.Name)
		}
		if reply.Result.NextCursor == "" {
			break
		}
		params["cursor"] = reply.Result.NextCursor
	}
	return strings.Join(names, " ")
}

func (c *caller) wantList(want string) {
	c.t.Helper()
	if got := c.list(); got != want {
		c.t.Fatalf("the list has %q, want %q", got, want)
	}
}

func (c *caller) mayCall(tool string) bool {
	c.t.Helper()
	reply := rig.CallTool(c.t, c.url, c.tokens.Access, tool, nil, c.headers...).Want(200, 403)
	return reply.RPC()["result"] != nil
}

// wantCalls calls each tool. One with a "-" before it must be refused.
func (c *caller) wantCalls(tools string) {
	c.t.Helper()
	for word := range strings.FieldsSeq(tools) {
		tool, isRefused := strings.CutPrefix(word, "-")
		if c.mayCall(tool) == isRefused {
			c.t.Fatalf("the call of %s passes: %v", tool, isRefused)
		}
	}
}

func changeOf(tool string) rig.Event { return rig.Event{Type: "tool_changed", Tool: tool} }

// wantEvents counts the changes in the store's log, which all processes share.
func wantEvents(t *testing.T, u *rig.Usher, want int) {
	t.Helper()
	count := 0
	rig.Eventually(t, fmt.Sprint(want, " events"), func() bool {
		count = strings.Count(u.Run("audit", "--json").OK(), `"tool_changed"`)
		return count >= want
	})
	if count != want {
		t.Errorf("there are %d events, want %d", count, want)
	}
}

type change struct {
	Tool, ID, Change string
	SeenBy           string `json:"seen_by"`
}

func waiting(t *testing.T, u *rig.Usher) (changes []change) {
	t.Helper()
	if err := json.Unmarshal([]byte(u.Run("server", "changes", u.MCP, "--json").OK()), &changes); err != nil {
		t.Fatal(err)
	}
	return changes
}

func wantText(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		part, isUnwanted := strings.CutPrefix(part, "not ")
		if strings.Contains(text, part) == isUnwanted {
			t.Errorf("%q is there: %v, in\n%.3000s", part, isUnwanted, text)
		}
	}
}
