package resource

import (
	"fmt"
	"net/http"

	"github.com/usher-mcp/usher/internal/mcpwire"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/policy"
)

// Decisions, as the audit log names them.
const (
	Allowed           = "allowed"
	Forbidden         = "forbidden"
	InsufficientScope = oauth.InsufficientScope
	Malformed         = "malformed"
	RateLimited       = "rate_limited"
	ApprovalRequired  = "approval_required"
	LinkRequired      = "link_required"
)

// Denial is the answer to a call that does not pass.
type Denial struct {
	Decision string
	Reason   string // for the operator, who is often told more than the client

	Status  int
	Error   *mcpwire.Error // never nil
	Result  []byte         // if set, a request is answered with this in place of Error
	Missing []string       // the scopes that would let it pass

	isEmptyList bool
}

// ListsNothing reports whether d is answered with an empty list rather than an error.
func (d *Denial) ListsNothing() bool { return d.isEmptyList }

// Answer returns the HTTP status and the message that answer the request with this id, or with nil a notification.
func (d *Denial) Answer(id []byte) (status int, _ mcpwire.Message) {
	switch {
	case d.Status != http.StatusOK:
		return d.Status, d.Error.For(id)
	case id == nil: // a notification has no other way to fail
		return http.StatusBadRequest, d.Error.For(id)
	case d.Result != nil:
		return http.StatusOK, mcpwire.Response(id, d.Result)
	}
	return http.StatusOK, d.Error.For(id)
}

// because replaces d's Reason, and returns d.
func (d *Denial) because(format string, args ...any) *Denial {
	d.Reason = fmt.Sprintf(format, args...)
	return d
}

// ToolError answers a tool's call with a result that has isError. Clients show its text to the model.
func ToolError(decision, reason, text string, modern bool) *Denial {
	d := forbidden(text)
	d.Decision = decision
	d.Reason = reason
	d.Status = http.StatusOK
	d.Result = mcpwire.ToolError(text, modern)
	return d
}

func malformed(why *mcpwire.Error) *Denial {
	return &Denial{Decision: Malformed, Reason: why.Message, Status: http.StatusBadRequest, Error: why}
}

func invalidParams(why string) *Denial {
	return malformed(mcpwire.Errorf(mcpwire.CodeInvalidParams, "Invalid params: %s", why))
}

// forbidden says openly that the caller may not.
func forbidden(message string) *Denial {
	e := mcpwire.Errorf(mcpwire.CodeForbidden, "%s", message)
	e.Data = &mcpwire.ErrorData{Error: oauth.AccessDenied}
	return &Denial{Decision: Forbidden, Reason: message, Status: http.StatusForbidden, Error: e}
}

func nothingToList(list *mcpwire.List, modern bool) *Denial {
	d := forbidden("Nothing to list")
	d.Status = http.StatusOK
	d.Result = list.Empty(modern)
	d.isEmptyList = true
	return d
}

func unknownMethod(method string, modern bool) *Denial {
	status := http.StatusOK
	if modern { // in earlier revisions, 404 means that the session has ended
		status = http.StatusNotFound
	}
	e := mcpwire.Errorf(mcpwire.CodeMethodNotFound, "Method not found: %.200s", method)
	return &Denial{Decision: Forbidden, Reason: e.Message, Status: status, Error: e}
}

// forbidUse answers as a server would that has no such thing, unless denials are explicit.
func (p *Protected) forbidUse(kind policy.Kind, name string, modern bool) *Denial {
	if p.ExplicitDenials {
		return forbidden(fmt.Sprintf("You may not use the %s %.200s", nounOf(kind), name))
	}
	e := mcpwire.Errorf(mcpwire.CodeInvalidParams, "Unknown %s: %.200s", nounOf(kind), name)
	if kind == policy.ResourceURIs {
		e = resourceNotFound(name, modern)
	}
	return &Denial{Decision: Forbidden, Status: http.StatusOK, Error: e}
}

func nounOf(kind policy.Kind) string {
	switch kind {
	case policy.Tools:
		return "tool"
	case policy.Prompts:
		return "prompt"
	default:
		return "resource"
	}
}

func resourceNotFound(uri string, modern bool) *mcpwire.Error {
	code := mcpwire.CodeResourceNotFound
	if modern {
		code = mcpwire.CodeInvalidParams
	}
	return &mcpwire.Error{Code: code, Message: "Resource not found", Data: &mcpwire.ErrorData{URI: uri}}
}

// missingScope challenges the client to step up.
func missingScope(scope string) *Denial {
	const maxLength = 1024 // it goes in a header
	if len(scope) > maxLength {
		return invalidParams("the name is too long")
	}
	e := mcpwire.Errorf(mcpwire.CodeForbidden, "The token lacks the scope %s; authorize again to add it", scope)
	e.Data = &mcpwire.ErrorData{Error: oauth.InsufficientScope, Scope: scope}
	return &Denial{
		Decision: InsufficientScope,
		Reason:   "the token lacks the scope " + scope,
		Status:   http.StatusForbidden,
		Error:    e,
		Missing:  []string{scope},
	}
}
