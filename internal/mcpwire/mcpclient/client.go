// Package mcpclient asks an MCP server for its lists, over whichever transport and revision the server has.
// It is apart from mcpwire so that programs which only check requests do not link the SDK's client. Call Connect.
package mcpclient

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"

	"github.com/modelcontextprotocol/go-sdk/jsonrpc"
	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/usher-mcp/usher/internal/mcpwire"
)

// Config says whom to ask, and how.
type Config struct {
	Name         string // of the client, as the server sees it
	Capabilities *mcp.ClientCapabilities
	Endpoint     string
	HTTP         *http.Client // with a Transport

	// PreferSession asks for a revision with sessions first. It is for a server that has no HTTP+SSE.
	PreferSession bool
}

// Session is a connection to a server, for one goroutine. The caller must Close it.
type Session struct {
	sdk     *mcp.ClientSession
	results *results
}

// attempt is one way to connect. An empty revision means the newest that both sides have.
type attempt struct {
	transport mcp.Transport
	revision  string
}

// Connect tries Streamable HTTP, and then HTTP+SSE. If both fail, it returns the error of the first attempt.
func Connect(ctx context.Context, c Config) (*Session, error) {
	seen := new(results)
	httpClient := *c.HTTP
	httpClient.Transport = transport{next: c.HTTP.Transport, results: seen}

	streamable := &mcp.StreamableClientTransport{
		Endpoint:             c.Endpoint,
		HTTPClient:           &httpClient,
		DisableStandaloneSSE: true,
		MaxRetries:           -1,
	}
	sse := &mcp.SSEClientTransport{Endpoint: c.Endpoint, HTTPClient: &httpClient}
	attempts := []attempt{{streamable, ""}, {sse, mcpwire.LastWithSessions}}
	if c.PreferSession {
		attempts = []attempt{{streamable, mcpwire.LastWithSessions}, {streamable, ""}}
	}

	self := &mcp.Implementation{Name: c.Name, Version: "1"}
	client := mcp.NewClient(self, &mcp.ClientOptions{Capabilities: c.Capabilities})
	var firstErr error
	for _, a := range attempts {
		session, err := client.Connect(ctx, a.transport, &mcp.ClientSessionOptions{ProtocolVersion: a.revision})
		if err == nil {
			return &Session{sdk: session, results: seen}, nil
		}
		if firstErr == nil {
			firstErr = err
		}
		if ctx.Err() != nil {
			break
		}
	}
	return nil, firstErr
}

// Close ends the session at the server too.
func (s *Session) Close() { _ = s.sdk.Close() }

// Tool is one tool of a server.
type Tool struct {
	mcpwire.Tool
	// Definition is all that the server wrote about it.
	Definition json.RawMessage
}

// Page is one page of tools/list.
type Page struct {
	Tools      []Tool
	NextCursor string // empty on the last page
}

// ListTools returns the page at cursor, which is empty for the first. An entry without a name is left out.
func (s *Session) ListTools(ctx context.Context, cursor string) (Page, error) {
	definitions, next, err := s.List(ctx, mcpwire.ToolList, cursor)
	page := Page{NextCursor: next}
	for _, definition := range definitions {
		if tool := mcpwire.ReadTool(definition); tool.Name != "" {
			page.Tools = append(page.Tools, Tool{Tool: tool, Definition: definition})
		}
	}
	return page, err
}

// List returns the entries of one page of any list, as the server wrote them. next is empty on the last page.
func (s *Session) List(
	ctx context.Context, list *mcpwire.List, cursor string,
) (entries [][]byte, next string, err error) {
	switch list {
	case mcpwire.ToolList:
		_, err = s.sdk.ListTools(ctx, &mcp.ListToolsParams{Cursor: cursor})
	case mcpwire.PromptList:
		_, err = s.sdk.ListPrompts(ctx, &mcp.ListPromptsParams{Cursor: cursor})
	case mcpwire.ResourceList:
		_, err = s.sdk.ListResources(ctx, &mcp.ListResourcesParams{Cursor: cursor})
	default:
		_, err = s.sdk.ListResourceTemplates(ctx, &mcp.ListResourceTemplatesParams{Cursor: cursor})
	}
	if err != nil {
		return nil, "", err
	}
	return s.results.latestPage(list)
}

// Instructions returns those that the server has given in its handshake.
func (s *Session) Instructions() string {
	return mcpwire.StringMember(s.results.latestHandshake(), "instructions")
}

// Declares reports whether the server has declared the capability for a list in its handshake.
func (s *Session) Declares(list *mcpwire.List) bool {
	return mcpwire.IsObject(mcpwire.Member(s.results.latestHandshake(), "capabilities", list.Capability()))
}

// IsMethodNotFound reports whether an error of List is the answer of a server that has no such list.
func IsMethodNotFound(err error) bool {
	answer, ok := errors.AsType[*jsonrpc.Error](err)
	return ok && answer.Code == mcpwire.CodeMethodNotFound
}
