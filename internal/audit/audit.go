// Package audit names the events that matter to an operator, and carries them
// through one interface, Sink.
package audit

import (
	"cmp"
	"context"
	"strings"
	"time"

	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/support/httpx"
)

// Event is one thing that happened. It never holds a secret or a result.
type Event struct {
	Time     time.Time `json:"time"`
	Type     string    `json:"event"`
	User     string    `json:"user,omitempty"`    // the user's name
	Client   string    `json:"client,omitempty"`  // the client's id
	Server   string    `json:"server,omitempty"`  // the server's URL, or several with spaces between
	Grant    string    `json:"grant,omitempty"`   // the grant's id
	Address  string    `json:"address,omitempty"` // where the request came from
	Tool     string    `json:"tool,omitempty"`
	Decision string    `json:"decision,omitempty"` // on a call
	Detail   string    `json:"detail,omitempty"`

	Reason     string `json:"reason,omitempty"`      // why it was refused
	Outcome    string `json:"outcome,omitempty"`     // one of Outcomes, on a call that was allowed and has ended
	DurationMS int64  `json:"duration_ms,omitempty"` // until then, rounded up
	TraceID    string `json:"trace_id,omitempty"`    // from the caller's traceparent
	Arguments  Object `json:"arguments,omitempty"`   // those that audit_arguments names
	Via        string `json:"via,omitempty"`         // the URL of the merge through which Server was reached

	// A provider's user has these in the events of a browser's sign-in and of a deletion. Reports add them to all.
	UserEmail        string `json:"user_email,omitempty"`
	UserDeclaredName string `json:"user_declared_name,omitempty"` // the user may have chosen it

	// Progress is set on a call that was allowed. Its event is recorded before it is sent, and so has no outcome yet.
	Progress *Progress `json:"-"`
	// ToolListed says that Tool is in the catalog by which the call was decided, and so is not just the caller's word.
	ToolListed bool `json:"-"`
}

// Object is a JSON object in strict syntax, on one line.
type Object string

// MarshalJSON writes o as the object that it is.
func (o Object) MarshalJSON() ([]byte, error) { return []byte(cmp.Or(o, "null")), nil }

// UnmarshalJSON is the inverse of MarshalJSON.
func (o *Object) UnmarshalJSON(value []byte) error {
	*o = Object(value)
	return nil
}

// Sink receives events. It is called on the request path, from many goroutines.
type Sink func(context.Context, Event)

// Record stamps e, and passes it to s.
func (s Sink) Record(ctx context.Context, e Event) { s(ctx, Stamp(ctx, e)) }

// And returns a Sink that passes each event to s and then to other, which may be nil.
func (s Sink) And(other Sink) Sink {
	if other == nil {
		return s
	}
	return func(ctx context.Context, e Event) {
		s(ctx, e)
		other(ctx, e)
	}
}

// Stamp fills in e's time, the request's address and a refusal's missing reason.
// It bounds the text that a caller may have chosen, and hides any personal token that was pasted there.
func Stamp(ctx context.Context, e Event) Event {
	e.Time = time.Now().UTC()
	e.Address = httpx.Address(ctx)
	e.User = clean(e.User)
	e.UserEmail = clean(e.UserEmail)
	e.UserDeclaredName = clean(e.UserDeclaredName)
	e.Client = clean(e.Client)
	e.Tool = clean(e.Tool)
	e.Detail = clean(e.Detail)
	if e.Reason == "" {
		e.Reason = defaultReason(&e)
	}
	e.Reason = clean(e.Reason)
	e.Arguments = Object(oauth.HidePersonalTokens(string(e.Arguments)))
	return e
}

func clean(text string) string { return oauth.HidePersonalTokens(truncate(text)) }

// truncate returns the start of text as valid UTF-8, even if the cut goes through a character.
func truncate(text string) string {
	const maxBytes = 512
	if len(text) > maxBytes {
		text = strings.Clone(text[:maxBytes]) // so that a waiting event does not keep all of it in memory
	}
	return strings.ToValidUTF8(text, "?")
}
