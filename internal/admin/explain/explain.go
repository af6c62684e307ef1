// Package explain says what a user may use on a server, and by which rule. Call Explainer.Explain.
//
// It decides nothing itself. Every yes and no comes from package resource, as at the gateway, and this package finds
// the words for it.
package explain

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/usher-mcp/usher/internal/admin/operator"
	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/identity/names"
	"github.com/usher-mcp/usher/internal/mcpwire"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/resource"
	"github.com/usher-mcp/usher/internal/servers"
	"github.com/usher-mcp/usher/internal/servers/catalog"
	"github.com/usher-mcp/usher/internal/store"
)

// Explainer answers questions from the users and clients in one store.
type Explainer struct {
	Operator   *operator.Service
	Servers    *servers.Registry
	Workloads  map[string]config.Workload
	AllowsUser func(*store.User) bool // whether the settings let a user use Usher at all
}

// Question asks about one call, about one tool if it has no Arguments, or about the server if it has no Tool.
type Question struct {
	User      string // a user's name, or client:ID
	Tool      string
	Arguments string // a JSON object
}

// QuestionError says why a Question has no answer.
type QuestionError struct{ error }

func questionErrorf(format string, args ...any) error {
	return QuestionError{fmt.Errorf(format, args...)}
}

// Check returns a QuestionError if q is malformed.
func (q Question) Check() error {
	switch {
	case q.Arguments == "":
		return nil
	case q.Tool == "":
		return questionErrorf("arguments belong to a tool; name one")
	case !json.Valid([]byte(q.Arguments)) || !mcpwire.IsObject([]byte(q.Arguments)):
		return questionErrorf(`the arguments must be one JSON object, such as {"path": "/public/a.txt"}`)
	}
	return nil
}

// Answer is the answer to a Question, for a token that has every scope that its client can get.
type Answer struct {
	User string `json:"user"`
	names.Aliases
	Server string `json:"server"`
	Verdict

	// Only a question about the server gets these.
	Tools []Verdict `json:"tools,omitzero"` // one for each tool that is known
	Rules []Given   `json:"rules,omitzero"`

	Notes []string `json:"notes,omitzero"` // sentences that the reader needs to take the answer rightly

	// Only Ask sets these, and the Aliases.
	UserNames names.User     `json:"-"`
	UserNotes operator.Notes `json:"-"` // who was meant, if that was in doubt
}

// Explain answers q. Its error is a QuestionError or an operator.InputError, unless the store has failed.
func (e *Explainer) Explain(ctx context.Context, server *policy.Server, q Question) (Answer, error) {
	if err := q.Check(); err != nil {
		return Answer{}, err
	}
	answer := Answer{User: q.User, Server: server.Name}
	caller, err := e.findCaller(ctx, server, q.User)
	if stopped, ok := errors.AsType[stoppedError](err); ok {
		answer.Verdict = Verdict{Tool: q.Tool, Reason: stopped.Error()}
		return answer, nil
	}
	if err != nil {
		return Answer{}, err
	}

	in, err := e.newAnswerer(ctx, server, caller)
	if err != nil {
		return Answer{}, err
	}
	switch {
	case q.Tool == "":
		answer.Verdict = in.aboutServer()
		answer.Tools = in.aboutEachTool()
		answer.Rules = in.rulesOfCaller()
	case q.Arguments == "":
		answer.Verdict = in.aboutTool(q.Tool)
	default:
		answer.Verdict = in.aboutCall(q.Tool, []byte(q.Arguments))
	}
	answer.NeedsLink = in.needsLink(answer.Verdict)
	answer.Notes = in.notesOn(answer.Verdict)
	return answer, nil
}

// answerer answers about one caller. It is an inquiry, or for a merge a mergeInquiry.
type answerer interface {
	aboutServer() Verdict
	aboutEachTool() []Verdict
	aboutTool(tool string) Verdict
	aboutCall(tool string, arguments []byte) Verdict
	rulesOfCaller() []Given
	needsLink(Verdict) bool
	notesOn(Verdict) []string
}

func (e *Explainer) newAnswerer(ctx context.Context, server *policy.Server, caller *resource.Caller) (answerer, error) {
	if server.IsMerge() {
		return e.newMergeInquiry(ctx, server, caller)
	}
	return e.newInquiry(ctx, server, caller)
}

// inquiry puts questions about one caller to the code that decides for one server.
type inquiry struct {
	*resource.Protected
	caller *resource.Caller

	// These are for tool_changes: block.
	isWithheld func(tool string) bool // from this caller alone
	waiting    []catalog.Change

	lacksLink bool // the server has user_auth, and the caller no link to it
}

func (e *Explainer) newInquiry(ctx context.Context, server *policy.Server, caller *resource.Caller) (inquiry, error) {
	in := inquiry{Protected: &resource.Protected{Config: resource.Config{Server: server}}, caller: caller}
	if server.NeedsLink {
		return e.withUserTools(ctx, in)
	}
	var err error
	in.isWithheld, err = catalog.Withheld(ctx, e.Operator.Store, server, caller.Subject)
	if err != nil || server.ToolChanges != policy.ChangesBlock {
		return in, err
	}
	in.waiting, err = catalog.Waiting(ctx, e.Operator.Store, server.Resource)
	return in, err
}

func (in inquiry) notesOn(verdict Verdict) (notes []string) {
	server := in.Server
	maxScopes := in.caller.MaxScopes
	if verdict.HasNoRule && len(maxScopes) > 0 && !server.CoversTool(maxScopes, verdict.Tool) {
		notes = append(notes, "Besides, the client's maximum scopes do not cover this tool.")
	}
	if verdict.Allowed && verdict.Tool != "" {
		notes = append(notes, "The token must also have a scope that covers the tool.")
	}
	_, isListed := server.Catalog.Tool(verdict.Tool)
	if server.NeedsLink {
		notes = append(notes, in.noteOnLink())
	}
	switch {
	case server.LacksUserTools():
	case len(server.Catalog.Tools()) == 0:
		notes = append(notes, "None of the server's tools is known, so none counts as read-only.")
	case verdict.Allowed && verdict.Tool != "" && !isListed:
		notes = append(notes, "The server lists no tool of this name.")
	}
	return notes
}
