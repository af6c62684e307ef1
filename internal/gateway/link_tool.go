package gateway

import (
	"net/http"
	"strings"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/gateway/backend"
	"github.com/usher-mcp/usher/internal/identity/linked"
	"github.com/usher-mcp/usher/internal/mcpwire"
	"github.com/usher-mcp/usher/internal/resource"
)

// linkTool is the one tool that a server with user_auth lists to a caller without a working link. Many clients
// show their model nothing else of a server. Whoever may use the server may call it, and it is never forwarded.
const linkTool = "usher_link_account"

func (x *exchange) callsLinkTool() bool {
	return x.Call.Method == mcpwire.MethodCallTool && x.Call.Name.Value == linkTool && x.Call.IsRequest()
}

// reviewLinkTool lets the call pass if there is nothing to link.
func (x *exchange) reviewLinkTool() *resource.Denial {
	s := x.server
	ctx := x.HTTP.Context()
	if x.Caller.Machine != "" {
		return x.denyForLink(errMachine)
	}
	status, err := s.Links.Status(ctx, x.Caller.Subject, s.name)
	switch {
	case err != nil:
		return x.denyForLink(linkError(err))
	case status.State == linked.Linked:
		return nil
	case status.State == linked.NeedsScope:
		return x.denyForLink(&backend.ForbiddenError{LacksScope: true})
	case status.State == linked.Broken:
		return x.denyForLink(linked.ErrBroken)
	}
	return x.denyForLink(linked.ErrNotLinked)
}

// answerLinkTool says that the account is linked. A client that listens on no stream learns here that it must list
// the tools again.
func (x *exchange) answerLinkTool() error {
	text := "The user's account at " + x.server.name + " is linked. List the tools again to get the server's own. " +
		"To link another account: " + x.server.Links.PageURL(x.server.name)
	x.auditAllowed()
	x.endWith(audit.OK, "")
	if x.takesResultsFromStream() { // which is the backend's by now, and only an error can take another way
		x.answer(http.StatusBadRequest, mcpwire.Errorf(mcpwire.CodeInvalidRequest, "%s", text).For(x.Call.ID))
		return nil
	}
	modern := mcpwire.IsModern(x.HTTP.Header)
	response := mcpwire.Response(x.Call.ID, mcpwire.ToolText(text, modern))
	if modern || !strings.Contains(x.HTTP.Header.Get("Accept"), mcpwire.TypeEventStream) {
		x.answer(http.StatusOK, response)
		return nil
	}
	out := x.beginOwnStream()
	defer out.stop()
	writeMessages(out, "", mcpwire.Subscription{Lists: []*mcpwire.List{mcpwire.ToolList}}.Changes()...)
	writeMessages(out, "", response)
	return nil
}
