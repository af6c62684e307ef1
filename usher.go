// Package usher is the whole Usher server, authorization server and gateway, as
// an http.Handler for a program of your own. Call New.
//
// To protect one MCP server in process, with any issuer, see package guard.
package usher

import (
	"cmp"
	"context"
	"encoding/json"
	"log/slog"
	"net/http"
	"time"

	"github.com/usher-mcp/usher/internal/app"
	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/identity"
	"github.com/usher-mcp/usher/internal/identity/provider"
)

// Config takes the place of usher serve's flags. As there, a field that is set
// overrides the USHER_* variables, which override the file.
type Config struct {
	File     string // usher.yaml, which holds every other setting; empty means ./usher.yaml if it exists
	URL      string // the public address and the issuer; it may have a path
	DataDir  string // empty means ./usher-data
	Database string // a postgres:// URL; empty means SQLite in DataDir
	Backend  string // the URL of an MCP server to serve at /mcp, besides those of File

	// Logger receives the log, audit events included. Nil means slog.Default().
	Logger *slog.Logger
	// Audit, if set, is also called with each event: from many goroutines, while a request waits.
	Audit func(context.Context, Event)
	// OnLogin, if set, sees what a provider says about a user: at sign-in, and when
	// a refresh brings new claims. It runs before the provider's allow rule, and may
	// change the Login. An error that wraps ErrRefused turns the user away and ends
	// their logins. Any other fails a sign-in, but signs nobody out.
	OnLogin func(context.Context, *Login) error
}

// ErrRefused is how OnLogin refuses. The text of an error that wraps it goes to the client.
var ErrRefused = provider.ErrRefused

// Login is a user as a provider describes them.
type Login struct {
	// These identify the user's account at the provider. Changing them has no effect.
	Provider, Subject string
	Claims            json.RawMessage // all that the provider said

	// These are what rules, tokens and backends see. User is the name that a rule's "user:" selector matches. It
	// begins as Provider:Subject, and cannot become another user's name. Email must be verified, or empty.
	User, Name, Email string
	Groups            []string
}

// Event is one entry of the audit log. It never holds a secret or a tool's arguments.
type Event struct {
	Time     time.Time `json:"time"`
	Type     string    `json:"event"`             // see docs/audit.md
	User     string    `json:"user,omitempty"`    // the user's name
	Client   string    `json:"client,omitempty"`  // the client's id
	Server   string    `json:"server,omitempty"`  // the server's URL
	Grant    string    `json:"grant,omitempty"`   // the grant's id
	Address  string    `json:"address,omitempty"` // where the request came from
	Tool     string    `json:"tool,omitempty"`
	Decision string    `json:"decision,omitempty"` // on a tool call
	Detail   string    `json:"detail,omitempty"`
}

func publicEvent(e audit.Event) Event {
	return Event{
		Time:     e.Time,
		Type:     e.Type,
		User:     e.User,
		Client:   e.Client,
		Server:   e.Server,
		Grant:    e.Grant,
		Address:  e.Address,
		Tool:     e.Tool,
		Decision: e.Decision,
		Detail:   e.Detail,
	}
}

// Server is a running Usher. Mount it at the path of Config.URL, and do not strip that path:
// for https://example.com/myapp, that is mux.Handle("/myapp/", server).
type Server struct{ app *app.App }

// New opens the data, which the first start creates, and returns the server.
func New(ctx context.Context, c Config) (*Server, error) {
	cfg, err := config.Load(config.Overrides{
		File:     c.File,
		URL:      c.URL,
		Data:     c.DataDir,
		Database: c.Database,
		Backend:  c.Backend,
	})
	if err != nil {
		return nil, err
	}
	options := app.Options{Log: cmp.Or(c.Logger, slog.Default())}
	if c.Audit != nil {
		options.Audit = func(ctx context.Context, e audit.Event) { c.Audit(ctx, publicEvent(e)) }
	}
	if c.OnLogin != nil {
		options.OnLogin = func(ctx context.Context, l *identity.Login) error { return c.OnLogin(ctx, (*Login)(l)) }
	}
	a, err := app.New(ctx, cfg, options)
	if err != nil {
		return nil, err
	}
	return &Server{app: a}, nil
}

// ServeHTTP serves every route. It sets its own deadlines, so the http.Server needs no WriteTimeout.
func (s *Server) ServeHTTP(w http.ResponseWriter, r *http.Request) { s.app.ServeHTTP(w, r) }

// FirstPassword returns the password of the user admin if New has just generated it, else "".
// Show it now: it is stored only as a hash.
func (s *Server) FirstPassword() string { return s.app.FirstPassword() }

// Drain ends the event streams that would keep http.Server.Shutdown waiting.
// Pass it to http.Server.RegisterOnShutdown.
func (s *Server) Drain() { s.app.Drain() }

// Close releases the database and the backends. Call it once no request is being served.
func (s *Server) Close() error { return s.app.Close() }
