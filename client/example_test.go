package client_test

import (
	"context"
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"
	"os"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/usher-mcp/usher/client"
)

// A service calls a tool in its own name.
// For a user, give only ServerURL: a browser opens when the server asks for a login.
func Example() {
	server := sampleServer()
	defer server.Close()
	dir, err := os.MkdirTemp("", "usher-example-")
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = os.RemoveAll(dir) }()

	url := server.URL + "/mcp"
	c, err := client.New(client.Config{
		ServerURL:    url,
		Grant:        "client_credentials",
		ClientID:     "ci",
		ClientSecret: "secret",
		Store:        client.FileStore(dir),
	})
	if err != nil {
		log.Fatal(err)
	}
	ctx := context.Background()
	session, err := mcp.NewClient(&mcp.Implementation{Name: "example", Version: "1"}, nil).
		Connect(ctx, &mcp.StreamableClientTransport{Endpoint: url, OAuthHandler: c}, nil)
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = session.Close() }()
	result, err := session.CallTool(ctx, &mcp.CallToolParams{Name: "greet"})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(result.Content[0].(*mcp.TextContent).Text)
	// Output: hello
}

// sampleServer is an MCP server that is its own issuer, with one client.
func sampleServer() *httptest.Server {
	tools := mcp.NewServer(&mcp.Implementation{Name: "sample", Version: "1"}, nil)
	greet := func(context.Context, *mcp.CallToolRequest, struct{}) (*mcp.CallToolResult, any, error) {
		return &mcp.CallToolResult{Content: []mcp.Content{&mcp.TextContent{Text: "hello"}}}, nil, nil
	}
	mcp.AddTool(tools, &mcp.Tool{Name: "greet"}, greet)
	serve := mcp.NewStreamableHTTPHandler(func(*http.Request) *mcp.Server { return tools }, nil)
	return httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		id, secret, _ := r.BasicAuth()
		switch {
		case r.URL.Path == "/token" && id == "ci" && secret == "secret":
			_, _ = fmt.Fprint(w, `{"access_token":"sample","token_type":"Bearer"}`)
		case r.Header.Get("Authorization") == "Bearer sample":
			serve.ServeHTTP(w, r)
		default:
			w.WriteHeader(http.StatusUnauthorized)
		}
	}))
}
