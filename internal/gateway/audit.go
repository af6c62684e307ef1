package gateway

import (
	"cmp"
	"errors"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/gateway/backend"
	"github.com/usher-mcp/usher/internal/mcpwire"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/resource"
)

// callRecord is what the audit log is to learn of one request.
type callRecord struct {
	detail     string // of a call that was allowed, such as who approved it
	isAtMember bool   // a merge has passed it on, and the member has recorded it

	sentCall // set by auditAllowed, if the request is of a kind that is audited

	reply   watchedReply
	stream  *sseCalls // of HTTP+SSE: the stream on which its response is awaited
	failure error     // why its reply did not reach the client whole
	ended   bool      // this request has no more to say about the outcome
}

// eventTypeOf returns the type of the event that each call of method leaves, or "" if it leaves none.
func eventTypeOf(method string) string {
	switch method {
	case mcpwire.MethodCallTool:
		return audit.ToolCall
	case mcpwire.MethodReadResource:
		return audit.ResourceRead
	case mcpwire.MethodGetPrompt:
		return audit.PromptGet
	}
	return ""
}

// auditAllowed records a call that is about to be sent. auditEnd must follow.
func (x *exchange) auditAllowed() {
	if eventTypeOf(x.Call.Method) == "" {
		return
	}
	event := x.callEvent(resource.Allowed)
	event.Progress = new(audit.Progress)
	x.server.Audit.Record(x.HTTP.Context(), event)
	x.record.sentCall = sentCall{
		server:   x.server,
		catalog:  x.protected().Server.Catalog,
		isTool:   event.Type == audit.ToolCall,
		tool:     event.Tool,
		progress: event.Progress,
		began:    time.Now(),
	}
}

// auditDenial records a call that does not pass.
func (x *exchange) auditDenial(denial *resource.Denial) {
	reason := reasonOf(denial)
	if eventTypeOf(x.Call.Method) != "" {
		event := x.callEvent(denial.Decision)
		event.Reason = reason
		x.server.Audit.Record(x.HTTP.Context(), event)
		return
	}
	if x.via != nil && denial.Decision == resource.LinkRequired && denial.Result != nil {
		return // a merge asks every member for its lists, also one that the user never means to link
	}
	if denial.ListsNothing() {
		if x.Call.Method != mcpwire.MethodListTools || x.via != nil {
			return // clients ask for prompts and resources as a matter of course, and a merge asks every member
		}
		reason = "no rule allows this caller any tool"
	}
	x.auditRefusedRequest(denial.Decision, reason)
}

// reasonOf leaves out what a syntax error quotes of the body, since that may be a part of any argument.
func reasonOf(denial *resource.Denial) string {
	reason := cmp.Or(denial.Reason, denial.Error.Message)
	quote := strings.IndexAny(reason, "`'\"")
	if denial.Error.Code == mcpwire.CodeParse && quote >= 0 {
		return strings.TrimSpace(reason[:quote])
	}
	return reason
}

// auditRefusal records an error with which the gateway answers a known caller, if the request has no event yet.
func (x *exchange) auditRefusal(err error) {
	if x.Caller == nil || x.record.progress != nil || x.record.isAtMember {
		return
	}
	isRead := x.Call != nil
	refusal := oauth.AsError(err)
	switch {
	case errors.Is(err, resource.ErrInvalidToken) && isRead: // it got no credentials, or was cut off
		x.auditRefusedRequest(resource.Forbidden, cmp.Or(audit.ExplanationOf(err).Reason, err.Error()))
	case errors.Is(err, errNoProviderToken):
		x.auditRefusedRequest(resource.Forbidden, errNoProviderToken.Error())
	case errors.Is(err, backend.ErrNoSession): // it has ended, or is somebody else's
		x.auditRefusedRequest(resource.Forbidden, refusal.Description)
	case resource.TokenError(err) != nil, refusal.Status == http.StatusTooManyRequests: // these have their own events
	case refusal.Status == http.StatusMethodNotAllowed: // how a client learns that there is no stream, or no session
	case refusal.Status < http.StatusInternalServerError:
		x.auditRefusedRequest(resource.Malformed, refusal.Description)
	case isRead && eventTypeOf(x.Call.Method) != "": // an outage, for which the call may have spent an approval
		x.auditRefusedRequest("", "never sent: its credentials could not be fetched, or Usher was stopping")
	}
}

// auditRefusedRequest records a request that does not count as a call, within a limit for each account.
func (x *exchange) auditRefusedRequest(decision, reason string) {
	s := x.server
	ctx := x.HTTP.Context()
	if err := s.capacity.refusalReports.Take(ctx, x.Caller.Subject+"\n"+s.name); err != nil {
		return
	}
	event := x.callerEvent(audit.RequestRefused, decision)
	event.Reason = reason
	if x.Call != nil {
		event.Detail = x.Call.Method
	}
	if event.Detail == mcpwire.MethodCallTool {
		event.Tool = x.Call.Name.Value
	}
	s.Audit.Record(ctx, event)
}

func (x *exchange) callerEvent(eventType, decision string) audit.Event {
	event := audit.Event{
		Type:     eventType,
		User:     cmp.Or(x.Caller.User, x.Caller.Subject),
		Client:   x.Caller.ClientID,
		Server:   x.server.resource,
		Grant:    x.Caller.GrantID,
		Decision: decision,
	}
	if x.Caller.Via != nil {
		event.Via = x.Caller.Via.Resource
	}
	return event
}

// callEvent describes the call of a tool, resource or prompt.
func (x *exchange) callEvent(decision string) audit.Event {
	event := x.callerEvent(eventTypeOf(x.Call.Method), decision)
	event.TraceID = x.Call.TraceID(x.HTTP.Header, x.Body)
	switch event.Type {
	case audit.ToolCall:
		event.Tool = x.Call.Name.Value
		_, event.ToolListed = x.protected().Server.Catalog.Tool(event.Tool)
		event.Detail = x.record.detail
		event.Arguments = x.auditedArguments()
	case audit.PromptGet:
		event.Detail = x.Call.Name.Value
		event.Arguments = x.auditedArguments()
	case audit.ResourceRead:
		event.Detail = withoutSecrets(x.Call.URI.Value)
	}
	return event
}

func (x *exchange) auditedArguments() audit.Object {
	paths := x.server.config.AuditArguments
	if len(paths) == 0 {
		return ""
	}
	definition := x.protected().Server.Catalog.Definition(x.Call.Name.Value)
	return audit.Object(x.Call.ExcerptOfArguments(paths, x.HTTP.Header, definition))
}

// withoutSecrets returns a resource's URI with an ellipsis in place of its userinfo, of its query and fragment, and of
// the content of a data: URI. It keeps the rest as it was written, since that is what the rules have seen.
func withoutSecrets(uri string) string {
	const left = "…"
	if scheme, _, hasScheme := strings.Cut(uri, ":"); hasScheme && strings.EqualFold(scheme, "data") {
		return scheme + ":" + left
	}
	if scheme, rest, hasAuthority := strings.Cut(uri, "://"); hasAuthority {
		authority := rest
		// In a URI that does not parse, a password may hold a slash or a question mark.
		if end := strings.IndexAny(rest, "/?#"); end >= 0 && isAuthority(rest[:end]) {
			authority = rest[:end]
		}
		if at := strings.LastIndexByte(authority, '@'); at >= 0 {
			uri = scheme + "://" + left + rest[at:]
		}
	}
	if end := strings.IndexAny(uri, "?#"); end >= 0 {
		return uri[:end+1] + left
	}
	return uri
}

func isAuthority(text string) bool {
	_, err := url.Parse("//" + text)
	return err == nil
}
