package gateway

import (
	"context"
	"fmt"
	"log/slog"
	"net/http"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/usher-mcp/usher/internal/approval"
	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/gateway/backend/stdio"
	"github.com/usher-mcp/usher/internal/identity/linked"
	"github.com/usher-mcp/usher/internal/oauth/dpop"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/resource"
	"github.com/usher-mcp/usher/internal/servers"
	"github.com/usher-mcp/usher/internal/store"
	"github.com/usher-mcp/usher/internal/support/httpx"
	"github.com/usher-mcp/usher/internal/support/limit"
	"github.com/usher-mcp/usher/internal/support/safehttp"
)

// Grants says what Usher's own tokens stand for. An error that the token has caused
// wraps resource.ErrInvalidToken; any other is an outage.
type Grants interface {
	// Verify checks a token for one resource. Returning the same *Caller for the
	// same token lets the gateway reuse its signed assertion.
	Verify(ctx context.Context, token, resourceURL string) (*resource.Caller, error)
	// Recheck returns the caller of a request in flight as it is now, if the
	// request may go on. It is called several times a second for each caller.
	Recheck(ctx context.Context, caller *resource.Caller, resourceURL string) (*resource.Caller, error)
	// NoteStepUp notes that caller was asked to step up to scope. It returns
	// whether the client answered the same challenge with a refresh a moment ago.
	NoteStepUp(ctx context.Context, caller *resource.Caller, scope string) (again bool)
	// ProviderToken returns the caller's token from a provider, or "" if the resource is not to have it.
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
	Outbound   *safehttp.Guard // reaches other issuers, and has the roots and the proxy for backends
	Grants     Grants
	Signer     Signer
	Tasks      TaskRecords
	Approvals  *approval.Service // needed once a server has approve
	Links      *linked.Service   // needed once a server has user_auth
	SessionKey [32]byte          // seals handles; the same on every replica
	Replicated bool              // other processes may forward to the same backends
	Proofs     dpop.Checker
	Requests   *limit.Limiter // requests with a valid token, per account
	Public     *limit.Limiter // requests without a token, per address
	Failures   *limit.Limiter // refused tokens, per address; never holds up a valid one
	Sandboxes  Sandboxes      // needed once a server asks for one
	Audit      audit.Sink
	Log        *slog.Logger

	Catalogs *store.Store // keeps the servers' tools; if it is nil, no listing is trusted

	// ToolCallEnded, if set, is told each outcome. tool is empty unless the server lists it.
	ToolCallEnded func(server, tool string, ending audit.Ending)
}

// Gateway serves MCP servers and their resource metadata.
type Gateway struct {
	Options
	table      atomic.Pointer[table]
	inFlight   *inFlightSet
	seenProofs dpop.Seen

	capacity        capacity
	waiting         *limit.Shares // the requests that wait for a person
	taskRecordLimit *limit.Limiter

	loading sync.Mutex
	closing sync.WaitGroup // backends that are no longer in the table
}

// table is one configuration. A request keeps the server that it began with.
type table struct {
	routes    map[string]http.Handler
	servers   map[string]*server // by resource
	audiences policy.Servers     // those for which Usher issues the tokens, behind the gateway or not

	maxRequestSize int64
}

// New returns a Gateway without servers, which the caller must Close.
func New(o Options) *Gateway {
	g := &Gateway{
		Options:         o,
		inFlight:        newInFlightSet(),
		capacity:        newCapacity(),
		waiting:         limit.NewShares(maxWaitingInAll),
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
	old := g.table.Load()
	next, err := g.newTable(cfg, old)
	if err != nil {
		return err
	}
	for _, s := range next.servers {
		s.watchTools()
	}
	g.table.Store(next)
	g.capacity.fitRequests(next.maxRequestSize)

	for resourceURL, s := range old.servers {
		successor := next.servers[resourceURL]
		if successor == nil || successor.backend != s.backend {
			g.closing.Go(func() { g.closeWhenUnused(s.backend) })
		}
	}
	return nil
}

func (g *Gateway) newTable(cfg *config.Config, old *table) (*table, error) {
	t := &table{routes: map[string]http.Handler{}, servers: map[string]*server{}}
	t.maxRequestSize = bodyLimitOf(cfg).Size
	var direct []*server
	for _, name := range membersFirst(cfg) {
		rules := cfg.Policy(name)
		if rules.IsMerge() {
			rules = t.withLiveMembers(rules, old)
		}
		if cfg.Servers[name].Issuer == "" {
			t.audiences = append(t.audiences, rules)
		}
		if rules.SelfGuarded {
			continue
		}
		s, err := newServer(g, cfg, rules, old.servers[rules.Resource])
		if err != nil {
			return nil, fmt.Errorf("server %s: %w", name, err)
		}
		t.servers[rules.Resource] = s
		if s.isMerge() {
			t.attachMembers(s)
		} else {
			direct = append(direct, s)
		}
	}
	slices.SortFunc(t.audiences, func(a, b *policy.Server) int { return strings.Compare(a.Name, b.Name) })
	for _, s := range t.servers {
		isOnlyServer := len(direct) == 1 && s == direct[0]
		t.addRoutes(s, s.config.Default || isOnlyServer)
	}
	return t, nil
}

func (g *Gateway) closeWhenUnused(b *managedBackend) {
	b.stopListing()
	b.Retire()
	g.inFlight.waitFor(b)
	b.Close()
}

// Servers returns the configured servers for which Usher issues the tokens.
func (g *Gateway) Servers() policy.Servers { return g.table.Load().audiences }

// AwaitTools brings the catalogs of these resources up to date, within a bounded time.
// A server with user_auth has none, so only its Health is.
func (g *Gateway) AwaitTools(ctx context.Context, resources []string) {
	g.awaitServers(ctx, resources, func(s *server) { s.awaitLinkingCheck(ctx) })
}

// awaitServers waits for the shared catalogs of these resources, all at once.
// For a server with user_auth, it waits for withUserAuth instead.
func (g *Gateway) awaitServers(ctx context.Context, resources []string, withUserAuth func(*server)) {
	var waits sync.WaitGroup
	for s := range g.table.Load().serversBehind(resources) {
		if s.users == nil {
			waits.Go(func() { s.backend.tools.await(ctx) })
		} else {
			waits.Go(func() { withUserAuth(s) })
		}
	}
	waits.Wait()
}

// Health returns nil unless the server at resourceURL is behind the gateway. AwaitTools makes it recent.
func (g *Gateway) Health(resourceURL string) *servers.Health {
	s := g.table.Load().servers[resourceURL]
	if s == nil {
		return nil
	}
	if s.isMerge() {
		return s.healthOfMembers()
	}
	return s.health()
}

func (s *server) health() *servers.Health {
	health := &servers.Health{Rules: s.protected.Server, Issuer: s.config.Issuer, UserAuth: s.config.UserAuth.Kind}
	if s.users == nil {
		health.Checked, health.Err = s.backend.tools.lastAttempt()
		health.LastFailure = s.backend.tools.lastFailure()
		health.Changes = s.backend.tools.watcher.Waiting()
	} else {
		health.Checked, health.Err = s.linking.latest()
	}
	health.Err = s.config.HideSecretsIn(health.Err)
	health.LastFailure.Err = s.config.HideSecretsIn(health.LastFailure.Err)
	return health
}

// InFlight returns how many requests the backends are working on.
func (g *Gateway) InFlight() int { return len(g.inFlight.all()) }

// Drain ends the streams that only listen, and refuses new ones, so that a shutdown has only calls to wait for.
func (g *Gateway) Drain() { g.inFlight.drain() }

// Close ends every request in flight, and releases the backends.
func (g *Gateway) Close() {
	g.loading.Lock()
	defer g.loading.Unlock()
	g.inFlight.close()
	for _, s := range g.table.Load().servers {
		g.closing.Go(s.backend.Close)
	}
	g.closing.Wait()
}
