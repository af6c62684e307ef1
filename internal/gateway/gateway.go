// Package gateway puts a gate in front of MCP servers and forwards what passes.
// Call New, then Load, and ask Handler about each request.
package gateway

import (
	"context"
	"fmt"
	"log/slog"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/gateway/backend/stdio"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/oauth/dpop"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/resource"
	"github.com/usher-mcp/usher/internal/support/httpx"
	"github.com/usher-mcp/usher/internal/support/limit"
	"github.com/usher-mcp/usher/internal/support/safehttp"
)

// Grants says what Usher's own tokens stand for. An error
// that is the token's fault wraps gate.ErrInvalidToken; any other is an outage.
type Grants interface {
	// Verify checks a token for resource. Returning the same *Caller for the
	// same token lets the gateway reuse its signed assertion.
	Verify(ctx context.Context, token, resourceURL string) (*resource.Caller, error)
	// Recheck returns the caller of a request in flight as it is now, if the
	// request may go on. It is called several times a second for each caller.
	Recheck(ctx context.Context, caller *resource.Caller, resourceURL string) (*resource.Caller, error)
	// NoteStepUp notes that caller was asked to step up to scope. It reports
	// whether the client answered the same challenge with a refresh a moment ago.
	NoteStepUp(ctx context.Context, caller *resource.Caller, scope string) (again bool)
	// ProviderToken returns the caller's token from provider, or "" if resource is not to have it.
	ProviderToken(ctx context.Context, caller *resource.Caller, resourceURL, provider string) (string, error)
}

// Signer signs with Usher's keys.
type Signer interface {
	// Sign returns claims as a JWT with this typ.
	Sign(ctx context.Context, typ string, claims any) (string, error)
}

// Sandboxes confines the processes of commands.
type Sandboxes interface {
	Confiner(resourceURL string, settings config.Server) stdio.Confine
}

// Options configures a Gateway. Only the limiters may be nil.
type Options struct {
	Issuer     string
	CORS       httpx.CORS
	Outbound   *safehttp.Guard // reaches other issuers
	Grants     Grants
	Signer     Signer
	Tasks      TaskRecords
	SessionKey [32]byte // the same on every replica
	Replicated bool     // other processes may forward to the same backends
	Proofs     dpop.Checker
	Requests   *limit.Limiter // requests with a valid token, per account
	Public     *limit.Limiter // requests without a token, per address
	Failures   *limit.Limiter // refused tokens, per address; never holds up a valid one
	Sandboxes  Sandboxes      // needed once a server asks for one
	Audit      audit.Sink
	Log        *slog.Logger
}

// Gateway serves MCP servers and their resource metadata.
type Gateway struct {
	Options
	table   atomic.Pointer[table]
	flights *flights
	seen    dpop.Seen

	capacity        capacity
	taskRecordLimit *limit.Limiter

	loading  sync.Mutex
	retiring sync.WaitGroup
}

// table is one configuration. A request keeps the server that it began with.
type table struct {
	routes   map[string]http.Handler
	servers  map[string]*server // by resource
	issuable policy.Servers
}

// New returns a Gateway without servers, which the caller must Close.
func New(o Options) *Gateway {
	g := &Gateway{
		Options: o, flights: newFlights(), capacity: newCapacity(),
		taskRecordLimit: limit.New("recorded tasks", taskRecordRate, taskRecordBurst, o.Audit),
	}
	g.table.Store(new(table))
	return g
}

// Load replaces the servers and their rules. A backend whose settings are the
// same is kept, with its processes and tools. After an error nothing has changed.
func (g *Gateway) Load(cfg *config.Config) error {
	g.loading.Lock()
	defer g.loading.Unlock()
	old, next := g.table.Load(), &table{routes: map[string]http.Handler{}, servers: map[string]*server{}}
	for _, name := range cfg.ServerNames() {
		rules := cfg.Policy(name)
		if !rules.SelfGuarded {
			s, err := newServer(g, cfg, rules, old.servers[rules.Resource])
			if err != nil {
				return fmt.Errorf("server %s: %w", name, err)
			}
			next.servers[rules.Resource] = s
		}
		if cfg.Servers[name].Issuer == "" {
			next.issuable = append(next.issuable, rules)
		}
	}
	for _, s := range next.servers {
		next.route(s, s.config.Default || len(next.servers) == 1)
		s.backend.tools.start()
	}
	g.table.Store(next)
	for resourceURL, s := range old.servers {
		if kept := next.servers[resourceURL]; kept == nil || kept.backend != s.backend {
			g.retiring.Go(func() {
				s.backend.tools.stop()
				g.flights.waitFor(s.backend)
				s.backend.close()
			})
		}
	}
	return nil
}

func (t *table) route(s *server, isDefault bool) {
	const wellKnown = oauth.ResourceMetadataPath
	path := strings.TrimSuffix(s.config.Path, "/")
	endpoint := s.limitBrowsers(s.checkOrigin(s.CORS.Wrap(s)))
	t.routes[path], t.routes[path+"/"] = endpoint, endpoint
	metadata := s.limitBrowsers(s.CORS.Wrap(s.Public.Wrap(limit.Pages, http.HandlerFunc(s.metadata))))
	for _, p := range []string{wellKnown + path, wellKnown + path + "/", path + wellKnown} {
		t.routes[p] = metadata
	}
	if isDefault {
		t.routes[wellKnown] = metadata
	}
}

// confiner returns nil for a server that asks for no sandbox.
func (g *Gateway) confiner(resourceURL string, settings config.Server) stdio.Confine {
	if settings.Sandbox.Mode != config.SandboxOn {
		return nil
	}
	return g.Sandboxes.Confiner(resourceURL, settings)
}

// Handler returns the handler for r, or nil if r's path is neither a server's
// nor that of resource metadata.
func (g *Gateway) Handler(r *http.Request) http.Handler { return g.table.Load().routes[r.URL.Path] }

// Servers returns the configured servers for which Usher issues the tokens.
func (g *Gateway) Servers() policy.Servers { return g.table.Load().issuable }

// AwaitTools brings the catalogs of these resources up to date, within a bounded time.
func (g *Gateway) AwaitTools(ctx context.Context, resources []string) {
	var waits sync.WaitGroup
	for _, resourceURL := range resources {
		if s := g.table.Load().servers[resourceURL]; s != nil {
			waits.Go(func() { s.backend.tools.await(ctx) })
		}
	}
	waits.Wait()
}

// InFlight returns how many requests the backends are working on.
func (g *Gateway) InFlight() int { return len(g.flights.all()) }

// Drain ends the streams that only listen, and refuses new ones, so that a
// shutdown has only calls to wait for.
func (g *Gateway) Drain() { g.flights.drain() }

// Close ends every request in flight, and releases the backends.
func (g *Gateway) Close() {
	g.loading.Lock()
	defer g.loading.Unlock()
	g.flights.close()
	for _, s := range g.table.Load().servers {
		g.retiring.Go(s.backend.close)
	}
	g.retiring.Wait()
}
