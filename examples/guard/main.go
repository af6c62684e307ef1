// Command guard is an MCP server that checks its own tokens. See docs/verifying.md.
package main

import (
	"context"
	"flag"
	"log"
	"net/http"
	"os"
	"time"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/usher-mcp/usher/guard"
)

func main() {
	listen := flag.String("listen", "127.0.0.1:3001", "the address to serve on")
	issuer := flag.String("issuer", "", "the authorization server's URL, exactly as its tokens name it")
	proof := flag.String("verification", "", "the line that usher server add printed")
	clientID := flag.String("client-id", "", "introspect tokens as this client, whose secret is in CLIENT_SECRET")
	flag.Parse()

	resource := "http://" + *listen + "/mcp"
	config := guard.Config{Resource: resource, Issuer: *issuer, Tools: []guard.Tool{{Name: "whoami", ReadOnly: true}}}
	config.Verification = *proof
	if *clientID != "" {
		config.Introspection = &guard.Introspection{
			ClientID:     *clientID,
			ClientSecret: os.Getenv("CLIENT_SECRET"),
			Signed:       true,
		}
	}
	g, err := guard.New(config)
	if err != nil {
		log.Fatal(err)
	}
	server := mcp.NewServer(&mcp.Implementation{Name: "guarded", Version: "1.0.0"}, nil)
	mcp.AddTool(server, &mcp.Tool{Name: "whoami", Description: "Says who is calling"}, whoami)
	getServer := func(*http.Request) *mcp.Server { return server }
	handler := mcp.NewStreamableHTTPHandler(getServer, &mcp.StreamableHTTPOptions{Stateless: true})

	log.Printf("serving %s", resource)
	web := &http.Server{Addr: *listen, Handler: g.Protect(handler), ReadHeaderTimeout: 10 * time.Second}
	log.Fatal(web.ListenAndServe())
}

func whoami(_ context.Context, req *mcp.CallToolRequest, _ struct{}) (*mcp.CallToolResult, *guard.Caller, error) {
	return nil, guard.CallerOf(req.Extra.TokenInfo), nil
}
