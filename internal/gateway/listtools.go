package gateway

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"

	"github.com/modelcontextprotocol/go-sdk/jsonrpc"
	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/resource"
)

const (
	maxTools = 5000
	maxPages = 1000
)

// catalogCaller is who a backend sees when Usher lists its tools. No user or client can have this name.
var catalogCaller = &resource.Caller{Subject: "usher:catalog", ClientID: "usher:catalog", Scopes: []string{policy.AllTools}}

// listTools asks a backend for every page of its tools, over whichever transport it has.
func listTools(ctx context.Context, b *backend, ids *identities) ([]policy.Tool, error) {
	// Some servers offer a tool only to clients that could answer its questions.
	capabilities := &mcp.ClientCapabilities{
		Sampling:    &mcp.SamplingCapabilities{}, //nolint:staticcheck // older servers still ask
		Elicitation: &mcp.ElicitationCapabilities{},
	}
	if b.offersRoots {
		capabilities.RootsV2 = &mcp.RootCapabilities{} //nolint:staticcheck // older servers still ask
	}
	client := mcp.NewClient(&mcp.Implementation{Name: "usher", Version: "1"}, &mcp.ClientOptions{Capabilities: capabilities})
	through := &http.Client{Transport: asCatalog{b, ids}, Timeout: listTimeout}
	var options mcp.ClientSessionOptions
	if b.children != nil {
		options.ProtocolVersion = "2025-11-25" // a session, whose end stops the process
	}
	streamable := &mcp.StreamableClientTransport{Endpoint: b.address, HTTPClient: through, DisableStandaloneSSE: true, MaxRetries: -1}
	session, err := client.Connect(ctx, streamable, &options)
	if err != nil && ctx.Err() == nil {
		var second mcp.Transport = &mcp.SSEClientTransport{Endpoint: b.address, HTTPClient: through}
		if options.ProtocolVersion = "2025-11-25"; b.children != nil {
			second, options.ProtocolVersion = streamable, ""
		}
		session, _ = client.Connect(ctx, second, &options)
	}
	if session == nil {
		if e, ok := errors.AsType[*oauth.Error](err); ok && e.Cause != nil {
			err = e.Cause
		}
		return nil, err
	}
	defer func() { _ = session.Close() }()

	var tools []policy.Tool
	for params, pages := new(mcp.ListToolsParams), 0; pages < maxPages && len(tools) <= maxTools; pages++ {
		page, err := session.ListTools(ctx, params)
		if e, ok := errors.AsType[*jsonrpc.Error](err); ok && e.Code == jsonrpc.CodeMethodNotFound {
			return nil, nil
		} else if err != nil {
			return nil, err
		}
		for _, t := range page.Tools {
			tools = append(tools, toolOf(t))
		}
		if params = (&mcp.ListToolsParams{Cursor: page.NextCursor}); page.NextCursor == "" {
			return tools, nil
		}
	}
	return nil, fmt.Errorf("it has more than %d tools or %d pages", maxTools, maxPages)
}

// toolOf marks a tool as destructive if its hints allow that. One without hints gets no mark.
func toolOf(t *mcp.Tool) policy.Tool {
	tool := policy.Tool{Name: t.Name, Description: cmp.Or(t.Description, t.Title)}
	if hints := t.Annotations; hints != nil {
		tool.ReadOnly = hints.ReadOnlyHint
		tool.Destructive = !hints.ReadOnlyHint && (hints.DestructiveHint == nil || *hints.DestructiveHint)
	}
	return tool
}

// asCatalog sends the SDK's requests the way that a client's would go.
type asCatalog struct {
	backend    *backend
	identities *identities
}

func (a asCatalog) RoundTrip(r *http.Request) (*http.Response, error) {
	out := &request{caller: catalogCaller, method: r.Method, header: r.Header.Clone()}
	identity, err := a.identities.header(r.Context(), catalogCaller)
	if r.Body != nil {
		out.body, _ = io.ReadAll(r.Body) // the SDK's bodies are in memory
		_ = r.Body.Close()
	}
	if err == nil && r.URL.String() != a.backend.address {
		out.url, err = a.backend.resolve(r.URL.String())
	}
	if err != nil {
		return nil, err
	}
	out.identity = identity
	return a.backend.send(r.Context(), out)
}
