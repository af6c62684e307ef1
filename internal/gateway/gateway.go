// Package gateway puts guard in front of MCP servers and forwards what passes.
// Call New, and ask Handler about each request.
package gateway

import (
	"context"
	"crypto/sha256"
	"fmt"
	"log/slog"
	"net/http"
	"net/url"
	"strings"

	"github.com/usher-mcp/usher/guard"
	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/httpx"
	"github.com/usher-mcp/usher/internal/limit"
	"github.com/usher-mcp/usher/internal/oauth"
)

// Authority is the authorization server, as the gateway needs it. An error
// that is the token's fault wraps guard.ErrInvalidToken; any other is an outage.
type Authority interface {
	// Verify checks a token for resource. Returning the same *Caller for the
	// same token lets the gateway reuse its signed assertion.
	Verify(ctx context.Context, token, resource string) (*guard.Caller, error)
	// Recheck says whether a request in flight may go on. It is called several
	// times a second for each caller.
	Recheck(ctx context.Context, caller *guard.Caller) error
	// Sign returns claims as a JWT with this typ.
	Sign(ctx context.Context, typ string, claims any) (string, error)
}

// Options configures a Gateway. Only the limiters may be nil.
type Options struct {
	Issuer     string // a server's resource is Issuer plus its Path
	Servers    map[string]config.Server
	CORS       httpx.CORS
	Authority  Authority
	SessionKey []byte         // 32 bytes or more, the same on every replica
	Requests   *limit.Limiter // requests with a valid token, per account
	Failures   *limit.Limiter // refused tokens, per address; never holds up a valid one
	Audit      audit.Sink
	Log        *slog.Logger
}

// Gateway serves MCP servers and their resource metadata.
type Gateway struct {
	routes  map[string]http.Handler
	servers []*server
	flights *flights
}

// New returns a Gateway, which the caller must Close. It contacts no backend.
func New(o Options) (*Gateway, error) {
	issuer, err := url.Parse(o.Issuer)
	if err != nil {
		return nil, fmt.Errorf("gateway: issuer: %w", err)
	}
	if len(o.SessionKey) < sha256.Size {
		return nil, fmt.Errorf("gateway: the session key needs %d bytes", sha256.Size)
	}
	g := &Gateway{routes: map[string]http.Handler{}, flights: newFlights(o.Authority)}
	for name, c := range o.Servers {
		s, err := newServer(&o, name, issuer.Host, g.flights)
		if err == nil {
			g.servers = append(g.servers, s)
			err = g.route(s, c.Path, c.Default || len(o.Servers) == 1)
		}
		if err != nil {
			g.Close()
			return nil, fmt.Errorf("server %s: %w", name, err)
		}
	}
	return g, nil
}

func (g *Gateway) route(s *server, path string, isDefault bool) error {
	const wellKnown = oauth.ResourceMetadataPath
	path = strings.TrimSuffix(path, "/")
	if g.routes[path] != nil {
		return fmt.Errorf("another server has the path %s; give each its own", path)
	}
	endpoint := withDeadlines(s.checkOrigin(s.CORS.Wrap(s.guard.Protect(s))))
	g.routes[path], g.routes[path+"/"] = endpoint, endpoint
	metadata := withDeadlines(s.CORS.Wrap(s.guard.Metadata()))
	for _, p := range []string{wellKnown + path, wellKnown + path + "/", path + wellKnown} {
		g.routes[p] = metadata
	}
	if isDefault {
		g.routes[wellKnown] = metadata
	}
	return nil
}

// Handler returns the handler for r, or nil if r's path is neither a server's
// nor that of resource metadata.
func (g *Gateway) Handler(r *http.Request) http.Handler { return g.routes[r.URL.Path] }

// Drain ends the streams that only listen, and refuses new ones, so that a
// shutdown has only calls to wait for.
func (g *Gateway) Drain() { g.flights.drain() }

// Close ends every request in flight and releases the backends' connections.
func (g *Gateway) Close() {
	g.flights.close()
	for _, s := range g.servers {
		s.backend.close()
	}
}
