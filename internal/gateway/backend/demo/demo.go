// Package demo is the sample MCP server of `usher serve --demo`.
package demo

import (
	"context"
	"errors"
	"net/http"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/usher-mcp/usher/internal/resource"
)

// New returns the server's MCP endpoint, to be served behind a guard. It keeps
// no sessions, which suits revision 2026-07-28 and the older ones alike.
func New() http.Handler {
	server := mcp.NewServer(&mcp.Implementation{Name: "usher-demo", Title: "Usher demo", Version: "1.0.0"}, nil)
	readOnly := &mcp.ToolAnnotations{ReadOnlyHint: true, OpenWorldHint: new(false)}
	adds := &mcp.ToolAnnotations{DestructiveHint: new(false), OpenWorldHint: new(false)}
	destroys := &mcp.ToolAnnotations{DestructiveHint: new(true), IdempotentHint: true, OpenWorldHint: new(false)}
	book := &notebook{pages: map[string]*page{}}

	mcp.AddTool(server, &mcp.Tool{Name: "echo", Description: "Repeat a message.", Annotations: readOnly}, echo)
	mcp.AddTool(server, &mcp.Tool{Name: "whoami", Description: "Show who is calling.", Annotations: readOnly}, forCaller(whoami))
	mcp.AddTool(server, &mcp.Tool{Name: "list_notes", Description: "List your notes.", Annotations: readOnly}, forCaller(book.list))
	mcp.AddTool(server, &mcp.Tool{Name: "add_note", Description: "Add a note.", Annotations: adds}, forCaller(book.add))
	mcp.AddTool(server, &mcp.Tool{Name: "delete_note", Description: "Delete one of your notes.", Annotations: destroys}, forCaller(book.remove))

	return mcp.NewStreamableHTTPHandler(func(*http.Request) *mcp.Server { return server }, &mcp.StreamableHTTPOptions{
		Stateless: true, JSONResponse: true, PropagateRequestCancellation: true,
		DisableLocalhostProtection: true, // it has no port, and the gateway checks Origin
	})
}

// forCaller makes a tool of a function that acts for the caller.
func forCaller[In, Out any](f func(*resource.Caller, In) (Out, error)) mcp.ToolHandlerFor[In, Out] {
	return func(ctx context.Context, _ *mcp.CallToolRequest, in In) (_ *mcp.CallToolResult, out Out, err error) {
		caller := resource.CallerFrom(ctx)
		if caller == nil {
			return nil, out, errors.New("nobody is signed in")
		}
		out, err = f(caller, in)
		return nil, out, err
	}
}

type echoInput struct {
	Message string `json:"message" jsonschema:"the text to repeat"`
}

func echo(_ context.Context, _ *mcp.CallToolRequest, in echoInput) (*mcp.CallToolResult, any, error) {
	return &mcp.CallToolResult{Content: []mcp.Content{&mcp.TextContent{Text: in.Message}}}, nil, nil
}

type identity struct {
	Subject string   `json:"subject"`
	User    string   `json:"user,omitempty"`
	Email   string   `json:"email,omitempty"`
	Groups  []string `json:"groups,omitempty"`
	Client  string   `json:"client"`
	Scopes  []string `json:"scopes,omitempty"`
}

func whoami(c *resource.Caller, _ struct{}) (identity, error) {
	return identity{Subject: c.Subject, User: c.Name, Email: c.Email, Groups: c.Groups, Client: c.ClientID, Scopes: c.Scopes}, nil
}
