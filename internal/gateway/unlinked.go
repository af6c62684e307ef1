package gateway

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"strings"
	"time"

	"github.com/usher-mcp/usher/internal/gateway/backend"
	"github.com/usher-mcp/usher/internal/mcpwire"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/resource"
	"github.com/usher-mcp/usher/internal/support/httpx"
)

// This file answers in the place of a server with user_auth while the caller has no working link.
// No answer is an HTTP error that would make a client disconnect, or sign in again.

var errNothingToAnnounce = oauth.Errorf(oauth.InvalidRequest, "there is no stream to listen to").
	WithStatus(http.StatusMethodNotAllowed)

// answerWithoutLink answers any kind of request, for an error of which needsUser is true.
func (x *exchange) answerWithoutLink(problem error) error {
	isGet := x.HTTP.Method == http.MethodGet
	switch {
	case x.HTTP.Method == http.MethodDelete:
		return errNoSessionToEnd
	case isGet && mcpwire.IsModern(x.HTTP.Header):
		return errNothingToAnnounce
	case isGet && x.HTTP.Header.Get(mcpwire.HeaderSession) == "":
		return x.serveHTTPSSEInPlace(problem)
	case isGet && errors.Is(problem, errMachine):
		return errNothingToAnnounce
	case isGet, x.Call.IsRequest() && x.inFlight.listens:
		return x.listenInPlace(problem)
	}

	denial := x.denyForLink(problem)
	isAudited := eventTypeOf(x.Call.Method) != "" || x.Call.Method == mcpwire.MethodListTools
	if isAudited && x.record.progress == nil {
		x.auditDenial(denial)
	}
	if !x.Call.IsRequest() {
		x.Writer.WriteHeader(http.StatusAccepted)
		return nil
	}
	if x.Call.Method == mcpwire.MethodInitialize {
		x.beginClientSession(backendSession{})
	}
	if x.out.usesHTTPSSE() {
		denial = x.denyOverHTTPSSE(denial)
	}
	x.answer(denial.Answer(x.Call.ID))
	return nil
}

// answer writes a reply of Usher's own.
func (x *exchange) answer(status int, message mcpwire.Message) {
	_ = http.NewResponseController(x.Writer).SetWriteDeadline(time.Now().Add(writeTimeout))
	httpx.WriteJSON(x.Writer, status, message)
}

// denyForLink returns the answer to a request for an error of user_send.go, which may be an outage.
func (x *exchange) denyForLink(problem error) *resource.Denial {
	if !needsUser(problem) {
		return x.denyForOutage(problem)
	}
	notice := x.server.noticeFor(problem)
	if x.Call.Method == mcpwire.MethodCallTool {
		return x.handOverAccountLink(notice, problem)
	}
	return &resource.Denial{
		Decision: resource.LinkRequired,
		Reason:   notice.reason,
		Status:   http.StatusOK,
		Error:    mcpwire.Errorf(mcpwire.CodeForbidden, "%s", notice.text()),
		Result:   x.resultWithoutLink(notice),
	}
}

func (x *exchange) denyForOutage(cause error) *resource.Denial {
	x.server.noteOutage(x.HTTP.Context(), cause)
	httpx.SetRetryAfter(x.Writer, time.Second)
	return &resource.Denial{
		Decision: resource.LinkRequired,
		Reason:   "an outage keeps the user's link from being used; the log says why",
		Status:   http.StatusServiceUnavailable,
		Error:    mcpwire.Errorf(mcpwire.CodeInternal, "Not run: temporarily unavailable; try again shortly"),
	}
}

// noteOutage logs why a request is not forwarded, unless that is because it has ended.
func (s *server) noteOutage(ctx context.Context, err error) {
	if ctx.Err() != nil {
		return
	}
	cause := cmp.Or(oauth.AsError(err).Cause, err)
	s.logOutage.Do(func() { s.log.ErrorContext(ctx, "cannot forward", "server", s.name, "error", cause) })
}

// resultWithoutLink returns nil for a request that gets an error.
func (x *exchange) resultWithoutLink(notice linkNotice) []byte {
	modern := mcpwire.IsModern(x.HTTP.Header)
	switch x.Call.Method {
	case mcpwire.MethodInitialize:
		return x.standIn(notice).InitializeResult(x.Body)
	case mcpwire.MethodDiscover:
		// Usher can open a session for a client later, but cannot make a backend speak a revision that it does not.
		// So a client is led to initialize, unless the backend is known to do without.
		return x.standIn(notice).DiscoverResult(x.server.backend.speaksModern.Load())
	case mcpwire.MethodListTools:
		return mcpwire.ListOfOneTool(linkTool, notice.text(), modern)
	case mcpwire.MethodPing, mcpwire.MethodSetLogLevel:
		return mcpwire.EmptyResult(modern)
	case mcpwire.MethodComplete:
		return mcpwire.NoCompletions(modern)
	}
	if list := mcpwire.ListOf(x.Call.Method); list != nil {
		return list.Empty(modern)
	}
	return nil
}

func (x *exchange) standIn(notice linkNotice) mcpwire.StandIn {
	instructions := notice.text()
	if notice.url != "" { // a client keeps the instructions for as long as it is connected
		instructions = "This holds only while the tool " + linkTool + " is listed. " + instructions
	}
	return mcpwire.StandIn{Name: x.server.name, Instructions: instructions, Lists: x.listsToDeclare()}
}

// listsToDeclare leaves out the lists for which the client would have to step up, since the backend may not have them.
func (x *exchange) listsToDeclare() []*mcpwire.List {
	lists := []*mcpwire.List{mcpwire.ToolList}
	for _, list := range []*mcpwire.List{mcpwire.PromptList, mcpwire.ResourceList} {
		call := &mcpwire.Call{Head: mcpwire.Head{Method: list.Method}}
		if x.server.protected.Decide(x.Caller, call, x.HTTP.Header) == nil {
			lists = append(lists, list)
		}
	}
	return lists
}

// accountLinkPrefix begins the id of a link to the page for linking. After it comes the LinkID that has too few
// scopes, if that is the problem, then a colon and a random part.
const accountLinkPrefix = "account:"

// handOverAccountLink answers a tool's call.
func (x *exchange) handOverAccountLink(notice linkNotice, problem error) *resource.Denial {
	if notice.message == "" { // the user is not to be interrupted for this
		return x.toolError(resource.LinkRequired, notice.reason, "Not run. "+notice.text())
	}
	prefix := accountLinkPrefix
	if isForbidden(problem) {
		id, _ := x.server.Links.CurrentID(x.HTTP.Context(), x.Caller.Subject, x.server.name, "")
		prefix += id // after an outage it is empty, and the retry does not wait
	}
	prefix += ":"
	l := link{id: prefix + oauth.NewID(), url: notice.url, message: notice.message, text: "Not run. " + notice.advice()}
	if strings.HasPrefix(x.out.retry.id, prefix) {
		l.id = x.out.retry.id
	}
	return x.handOver(l, resource.LinkRequired, notice.reason)
}

// lackOfRetry returns nil unless the call is the retry for a link of handOverAccountLink, and its user has yet to act.
func (x *exchange) lackOfRetry() error {
	rest, isRetry := strings.CutPrefix(x.out.retry.id, accountLinkPrefix)
	if !isRetry {
		return nil
	}
	s := x.server
	ctx := x.HTTP.Context()
	if err := s.checkLink(ctx, x.Caller); needsUser(err) {
		return err
	}
	refused, _, _ := strings.Cut(rest, ":")
	if refused == "" {
		return nil
	}
	current, _ := s.Links.CurrentID(ctx, x.Caller.Subject, s.name, refused) // the call itself will meet an outage
	if current == refused {
		return &backend.ForbiddenError{LacksScope: true}
	}
	return nil
}
