// Package audit names the events that matter to an operator, and carries them
// through one interface, Sink.
package audit

import (
	"context"
	"log/slog"
	"strings"
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/usher-mcp/usher/internal/support/httpx"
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
	KeyChanged            = "key_changed"
	DataCopied            = "data_copied"
	Omitted               = "events_omitted"
	ToolCall              = "tool_call"
)

// Anonymous lists the types of event that anybody can cause.
var Anonymous = []string{
	AuthFailure, InvalidPKCE, RateLimitExceeded, ProviderStateMismatch, ClientRegistered, ClientMetadataFetched, ClientMetadataFetchFailed,
	ClientMetadataFetchBlocked, ClientMetadataCacheHit, ClientMetadataIDMismatch, ClientMetadataRateLimited,
}

// Types lists every type of event.
var Types = append([]string{
	SignIn, SignOut, ConsentGranted, ConsentDenied, TokenIssued, CodeReuse, TokenReuse, GrantRevoked,
	UserChanged, ClientChanged, ServerChanged, KeyChanged, DataCopied, Omitted, ToolCall,
}, Anonymous...)

// Event is one thing that happened. It never holds a secret or a tool's arguments.
type Event struct {
	Time     time.Time `json:"time"`
	Type     string    `json:"event"`
	User     string    `json:"user,omitempty"`    // the user's name
	Client   string    `json:"client,omitempty"`  // the client's id
	Server   string    `json:"server,omitempty"`  // the server's URL, or several with spaces between
	Grant    string    `json:"grant,omitempty"`   // the grant's id
	Address  string    `json:"address,omitempty"` // where the request came from
	Tool     string    `json:"tool,omitempty"`
	Decision string    `json:"decision,omitempty"` // on a tool call
	Detail   string    `json:"detail,omitempty"`
}

// Sink receives events. It is called on the request path, from many goroutines.
type Sink func(context.Context, Event)

// Record fills in e's time and the request's address, bounds its text, and passes it to s.
func (s Sink) Record(ctx context.Context, e Event) { s(ctx, Stamp(ctx, e)) }

// Stamp returns e as Record passes it on.
func Stamp(ctx context.Context, e Event) Event {
	e.Time = time.Now().UTC()
	e.Address = httpx.Address(ctx)
	e.User, e.Client, e.Tool, e.Detail = clip(e.User), clip(e.Client), clip(e.Tool), clip(e.Detail)
	return e
}

// Fields returns e's members after the time, by their JSON names.
func (e *Event) Fields() [9][2]string {
	return [...][2]string{
		{"event", e.Type}, {"user", e.User}, {"client", e.Client}, {"server", e.Server},
		{"grant", e.Grant}, {"address", e.Address}, {"tool", e.Tool}, {"decision", e.Decision}, {"detail", e.Detail},
	}
}

// AppendLine appends e as a line of the JSON log.
func (e *Event) AppendLine(b []byte) []byte {
	b = e.Time.AppendFormat(append(b, `{"time":"`...), time.RFC3339Nano)
	b = append(b, `","level":"INFO","msg":"audit"`...)
	for _, f := range e.Fields() {
		if f[1] != "" {
			b = AppendMember(append(b, ','), f[0], f[1])
		}
	}
	return append(b, "}\n"...)
}

// AppendMember appends one member as AppendLine writes it.
func AppendMember(b []byte, name, value string) []byte {
	b = append(append(append(b, '"'), name...), `":`...)
	b, _ = jsontext.AppendQuote(b, value) // what is not UTF-8 is replaced
	return b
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
		for _, f := range e.Fields() {
			if f[1] != "" {
				attrs = append(attrs, slog.String(f[0], f[1]))
			}
		}
		if record := slog.NewRecord(e.Time, slog.LevelInfo, "audit", 0); log.Enabled(ctx, slog.LevelInfo) {
			record.AddAttrs(attrs...)
			_ = log.Handler().Handle(ctx, record) // as Logger ignores it
		}
	}
}
