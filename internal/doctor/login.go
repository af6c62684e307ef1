package doctor

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"time"

	"github.com/modelcontextprotocol/go-sdk/jsonrpc"
	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/usher-mcp/usher/client"
)

const listTimeout = 30 * time.Second

// logIn runs the whole flow, and then tries the token.
func (e *exam) logIn(ctx context.Context, c *client.Client) {
	if err := c.Login(ctx); err != nil {
		e.fail(ruleLogin, "Mend any failure above; if there is none, read the authorization server's log.", "%v", err)
		return
	}
	e.pass(ruleLogin, "the issuer gave a token, which is stored as by `usher login`")

	calls := &trail{next: c}
	page, err := e.listTools(ctx, through(e.http, calls))
	seen := func(status int) bool {
		return slices.ContainsFunc(calls.all(), func(x exchange) bool {
			return x.status == status || status == http.StatusUnauthorized && errors.Is(x.err, client.ErrLoginRequired)
		})
	}
	refusal, _ := errors.AsType[*jsonrpc.Error](err)
	switch {
	case err == nil && page.NextCursor != "":
		e.pass(ruleTools, "the server took the token; tools on the first page: %d", len(page.Tools))
	case err == nil:
		e.pass(ruleTools, "the server took the token; tools listed: %d", len(page.Tools))
	case seen(http.StatusUnauthorized):
		e.fail(ruleTools, "Check that the issuer makes the resource the token's audience, that the server expects that audience and issuer, and that the scopes suffice.",
			"the server refused the token that its issuer had just given")
	case seen(http.StatusForbidden):
		e.fail(ruleTools, "Check what this user may do there, or ask for other scopes with --scope.", "the server answered 403 to the new token")
	case refusal != nil && refusal.Code == jsonrpc.CodeMethodNotFound:
		e.pass(ruleTools, "the server took the token, and has no tools")
	default:
		e.fail(ruleTools, fixOutage, "cannot list the tools with the new token: %v", err)
	}
}

// listTools returns the first page, over Streamable HTTP or else HTTP+SSE.
func (e *exam) listTools(ctx context.Context, via *http.Client) (*mcp.ListToolsResult, error) {
	ctx, cancel := context.WithTimeout(ctx, listTimeout)
	defer cancel()
	address, c := e.target.URL.String(), mcp.NewClient(&mcp.Implementation{Name: "usher-doctor", Version: "1"}, nil)
	session, err := c.Connect(ctx, &mcp.StreamableClientTransport{Endpoint: address, HTTPClient: via, DisableStandaloneSSE: true, MaxRetries: -1}, nil)
	if err != nil {
		old := &mcp.SSEClientTransport{Endpoint: address, HTTPClient: via}
		if session, _ = c.Connect(ctx, old, &mcp.ClientSessionOptions{ProtocolVersion: "2025-11-25"}); session == nil {
			return nil, err
		}
	}
	defer func() { _ = session.Close() }()
	return session.ListTools(ctx, nil)
}
