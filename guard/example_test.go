package guard_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/usher-mcp/usher/guard"
)

// A request without a token is told where to sign in.
func Example() {
	g, err := guard.New(guard.Config{Resource: "https://billing.example.com/mcp", Issuer: "https://auth.example.com"})
	if err != nil {
		log.Fatal(err)
	}
	server := mcp.NewServer(&mcp.Implementation{Name: "billing", Version: "1.0.0"}, nil)
	handler := g.Protect(mcp.NewStreamableHTTPHandler(func(*http.Request) *mcp.Server { return server }, nil))

	w := httptest.NewRecorder()
	handler.ServeHTTP(w, httptest.NewRequest(http.MethodPost, "/mcp", nil))
	fmt.Println(w.Code)
	fmt.Println(w.Header().Get("WWW-Authenticate"))
	// Output:
	// 401
	// Bearer resource_metadata="https://billing.example.com/.well-known/oauth-protected-resource/mcp", scope="mcp:tools mcp:resources mcp:prompts"
}

func ExampleCallerOf() {
	server := mcp.NewServer(&mcp.Implementation{Name: "billing", Version: "1.0.0"}, nil)
	mcp.AddTool(server, &mcp.Tool{Name: "approve"},
		func(_ context.Context, req *mcp.CallToolRequest, _ struct{}) (*mcp.CallToolResult, any, error) {
			caller := guard.CallerOf(req.Extra.TokenInfo)
			if caller == nil || caller.Machine {
				return nil, nil, errors.New("only a person may approve")
			}
			return &mcp.CallToolResult{
				Content: []mcp.Content{&mcp.TextContent{Text: "approved by " + caller.Subject}},
			}, nil, nil
		})
}
