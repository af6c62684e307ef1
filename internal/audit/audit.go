// Package audit names the events that matter to an operator, and carries them
// through one interface, Sink.
package audit

import (
	"context"
	"log/slog"
	"strings"
	"time"

	"github.com/usher-mcp/usher/internal/httpx"
)

// Event types. docs/audit.md describes each.
const (
	AuthFailure           = "auth_failure"
	InvalidPKCE           = "invalid_pkce"
	CodeReuse             = "authorization_code_reuse"
	TokenReuse            = "token_reuse_detected"
	RateLimitExceeded     = "rate_limit_exceeded"
	ProviderStateMismatch = "provider_state_mismatch"
	SignIn                = "sign_in"
	SignOut               = "sign_out"
	ClientRegistered      = "client_registered"
	ConsentGranted        = "consent_granted"
	ConsentDenied         = "consent_denied"
	TokenIssued           = "token_issued"
	GrantRevoked          = "grant_revoked"
	UserChanged           = "user_changed"
	ClientChanged         = "client_changed"
	ServerChanged         = "server_changed"
	ToolCall              = "tool_call"
)

// Event is one thing that happened. It never holds a secret or a tool's arguments.
type Event struct {
	Time     time.Time `json:"time"`
	Type     string    `json:"event"`
	User     string    `json:"user,omitempty"`    // the user's name
	Client   string    `json:"client,omitempty"`  // the client's id
	Server   string    `json:"server,omitempty"`  // the server's URL
	Grant    string    `json:"grant,omitempty"`   // the grant's id
	Address  string    `json:"address,omitempty"` // where the request came from
	Tool     string    `json:"tool,omitempty"`
	Decision string    `json:"decision,omitempty"` // on a tool call
	Detail   string    `json:"detail,omitempty"`
}

// Sink receives events. It is called on the request path, from many goroutines.
type Sink func(context.Context, Event)

// Record fills in e's time and the request's address, bounds its text, and passes it to s.
func (s Sink) Record(ctx context.Context, e Event) {
	e.Time = time.Now().UTC()
	e.Address = httpx.Address(ctx)
	e.User, e.Client, e.Tool, e.Detail = clip(e.User), clip(e.Client), clip(e.Tool), clip(e.Detail)
	s(ctx, e)
}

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

func clip(s string) string {
	const most = 512
	return strings.ToValidUTF8(s[:min(len(s), most)], "?")
}

// Log returns a Sink that writes each event as one record of log.
func Log(log *slog.Logger) Sink {
	return func(ctx context.Context, e Event) {
		attrs := make([]slog.Attr, 0, 8)
		for _, f := range [...][2]string{
			{"event", e.Type}, {"user", e.User}, {"client", e.Client}, {"server", e.Server},
			{"grant", e.Grant}, {"address", e.Address}, {"tool", e.Tool}, {"decision", e.Decision}, {"detail", e.Detail},
		} {
			if f[1] != "" {
				attrs = append(attrs, slog.String(f[0], f[1]))
			}
		}
		log.LogAttrs(ctx, slog.LevelInfo, "audit", attrs...)
	}
}
