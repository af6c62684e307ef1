package gateway

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/usher-mcp/usher/internal/gateway/backend"
	"github.com/usher-mcp/usher/internal/mcpwire/mcpclient"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/resource"
)

const (
	maxTools = 5000
	maxPages = 1000
)

// catalogCaller is who a backend sees when Usher lists its tools. No user or client can have this name.
var catalogCaller = &resource.Caller{
	Subject:  "usher:catalog",
	ClientID: "usher:catalog",
	Scopes:   []string{policy.AllTools},
}

// toolSource asks a backend for its tools.
type toolSource struct {
	backend     backend.Backend
	identities  *identities
	offersRoots bool
}

// list returns every tool. Its error holds no secret from the backend's URL, which the SDK's errors quote.
func (s toolSource) list(ctx context.Context) ([]policy.ListedTool, error) {
	tools, err := s.listPages(ctx)
	if err != nil {
		info := s.backend.Info()
		return nil, errors.New(strings.ReplaceAll(err.Error(), info.Address, info.Name))
	}
	return tools, nil
}

func (s toolSource) listPages(ctx context.Context) ([]policy.ListedTool, error) {
	session, err := s.connect(ctx)
	if err != nil {
		return nil, err
	}
	defer session.Close()

	var tools []policy.ListedTool
	cursor := ""
	for range maxPages {
		page, err := session.ListTools(ctx, cursor)
		if mcpclient.IsMethodNotFound(err) {
			return nil, nil
		}
		if err != nil {
			return nil, err
		}
		for _, tool := range page.Tools {
			tools = append(tools, listedToolOf(tool))
		}
		cursor = page.NextCursor
		if cursor == "" {
			return tools, nil
		}
		if len(tools) > maxTools {
			break
		}
	}
	return nil, fmt.Errorf("it has more than %d tools or %d pages", maxTools, maxPages)
}

func (s toolSource) connect(ctx context.Context) (*mcpclient.Session, error) {
	// Some servers offer a tool only to clients that could answer its questions.
	capabilities := &mcp.ClientCapabilities{
		Sampling:    &mcp.SamplingCapabilities{}, //nolint:staticcheck // older servers still ask
		Elicitation: &mcp.ElicitationCapabilities{},
	}
	if s.offersRoots {
		capabilities.RootsV2 = &mcp.RootCapabilities{} //nolint:staticcheck // older servers still ask
	}
	info := s.backend.Info()
	session, err := mcpclient.Connect(ctx, mcpclient.Config{
		Name:          "usher",
		Capabilities:  capabilities,
		Endpoint:      info.Address,
		HTTP:          &http.Client{Transport: s, Timeout: listTimeout},
		PreferSession: info.StartsProcesses, // because the end of a session stops its process
	})
	if e, ok := errors.AsType[*oauth.Error](err); ok && e.Cause != nil {
		return nil, e.Cause // the operator is to know what a client would not be told
	}
	return session, err
}

// RoundTrip sends the SDK's requests the way that a client's would go.
func (s toolSource) RoundTrip(r *http.Request) (_ *http.Response, err error) {
	out := &backend.Request{Caller: catalogCaller, Method: r.Method, Header: r.Header.Clone()}
	if r.Body != nil {
		out.Body, _ = io.ReadAll(r.Body) // the SDK's bodies are in memory
		_ = r.Body.Close()
	}
	out.Identity, err = s.identities.header(r.Context(), catalogCaller)
	if err != nil {
		return nil, err
	}
	isAnnouncedEndpoint := r.URL.String() != s.backend.Info().Address
	if isAnnouncedEndpoint {
		out.Endpoint, err = s.backend.ResolveEndpoint(r.URL.String())
		if err != nil {
			return nil, err
		}
	}
	return s.backend.Send(r.Context(), out)
}

// listedToolOf marks a tool as destructive if its hints allow that. One without hints gets no mark.
func listedToolOf(t mcpclient.Tool) policy.ListedTool {
	tool := policy.Tool{Name: t.Name, Description: cmp.Or(t.Description, t.Title)}
	if hints := t.Annotations; hints != nil {
		tool.ReadOnly = hints.ReadOnlyHint
		tool.Destructive = !hints.ReadOnlyHint && (hints.DestructiveHint == nil || *hints.DestructiveHint)
	}
	return policy.ListedTool{Tool: tool, Definition: t.Definition}
}
