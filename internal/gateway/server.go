package gateway

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"golang.org/x/time/rate"

	"github.com/usher-mcp/usher/guard"
	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/httpx"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/policy"
)

// server is one MCP server behind the gateway.
type server struct {
	*Options
	name       string
	resource   string
	guard      *guard.Guard
	backend    *backend
	identities *identities
	sessions   *sessions
	flights    *flights
	outages    rate.Sometimes // anybody can provoke this log line
}

func newServer(o *Options, name, publicHost string, flights *flights) (*server, error) {
	c := o.Servers[name]
	s := &server{
		Options: o, name: name, resource: o.Issuer + c.Path, flights: flights,
		outages: rate.Sometimes{Interval: 10 * time.Second},
	}
	var err error
	if s.backend, err = newBackend(c, publicHost); err != nil {
		return nil, err
	}
	s.identities = newIdentities(o.Authority, o.Issuer, s.resource, s.backend.address)
	s.sessions = newSessions(o.SessionKey, s.resource)
	s.guard, err = guard.New(guard.Config{
		Resource: s.resource, Issuer: o.Issuer, DefaultScopes: c.DefaultScopes,
		Verify: s.verify, OnRefusal: s.onRefusal,
	})
	return s, err
}

// checkOrigin refuses web pages that may not call, before anything else is done for them.
func (s *server) checkOrigin(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if origin := r.Header["Origin"]; len(origin) > 1 || len(origin) == 1 && !s.allowsOrigin(origin[0], r.Host) {
			s.fail(w, r, oauth.Errorf(oauth.AccessDenied,
				"the origin %s is not allowed; the operator can add it to cors.origins", origin[0]).WithStatus(http.StatusForbidden))
			return
		}
		next.ServeHTTP(w, r)
	})
}

func (s *server) allowsOrigin(origin, host string) bool {
	if origin == s.Issuer {
		return true
	}
	// A page that takes Usher for its own origin, under a name that is not
	// Usher's, is DNS rebinding. "*" does not cover it.
	_, pageHost, _ := strings.Cut(origin, "://")
	return s.CORS.Allows(origin) && (!strings.EqualFold(pageHost, host) || slices.Contains(s.CORS.Origins, origin))
}

func (s *server) verify(ctx context.Context, token string) (*guard.Caller, error) {
	caller, err := s.Authority.Verify(ctx, token, s.resource)
	if err != nil {
		return nil, err
	}
	if !slices.ContainsFunc(caller.Scopes, func(scope string) bool { return slices.Contains(policy.Umbrellas, scope) }) {
		return nil, fmt.Errorf("%w: the token needs one of %s", guard.ErrInsufficientScope, strings.Join(policy.Umbrellas, ", "))
	}
	return caller, nil
}

// onRefusal counts and audits bad tokens. A request without one is no failure:
// it is the first step of discovery.
func (s *server) onRefusal(w http.ResponseWriter, r *http.Request, err error) (answered bool) {
	ctx := r.Context()
	switch {
	case errors.Is(err, guard.ErrNoToken):
	case errors.Is(err, guard.ErrInvalidToken), errors.Is(err, guard.ErrInsufficientScope):
		if limited := s.Failures.Take(ctx, httpx.Network(ctx)); limited != nil {
			s.fail(w, r, limited)
			return true
		}
		s.Audit.Record(ctx, audit.Event{Type: audit.AuthFailure, Server: s.resource, Detail: err.Error()})
	case ctx.Err() == nil:
		s.outages.Do(func() { s.Log.ErrorContext(ctx, "cannot check tokens", "server", s.name, "error", err) })
	}
	return false
}

// fail writes every error of the gateway's own, and logs those with a cause.
func (s *server) fail(w http.ResponseWriter, r *http.Request, err error) {
	if errors.Is(err, guard.ErrInvalidToken) {
		s.guard.Refuse(w, r, err)
		return
	}
	e := oauth.AsError(err)
	if e.Cause != nil && r.Context().Err() == nil {
		s.Log.ErrorContext(r.Context(), "cannot forward", "server", s.name, "error", e.Cause)
	}
	httpx.WriteError(w, e)
}
