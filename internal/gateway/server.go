package gateway

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"slices"
	"strings"
	"time"

	"golang.org/x/time/rate"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/mcpwire"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/resource"
	"github.com/usher-mcp/usher/internal/resource/verifier"
)

const logInterval = 10 * time.Second

// server is one MCP server behind the gateway, under one configuration.
type server struct {
	*Gateway
	name       string
	resource   string
	config     config.Server
	gate       *resource.Protected
	outside    *verifier.Verifier // nil unless it trusts another issuer
	backend    *backend
	identities *identities
	handles    *handles
	maxOpen    int // requests of one account; 0 for its share

	Log *slog.Logger // hides this server's secrets
	// Callers can provoke these log lines.
	outages, unrecorded, foreign rate.Sometimes
}

// newServer starts nothing. before is the server that it replaces, or nil.
func newServer(g *Gateway, cfg *config.Config, rules *policy.Server, before *server) (*server, error) {
	c := cfg.Servers[rules.Name]
	s := &server{
		Gateway: g, name: rules.Name, resource: rules.Resource, config: c,
		maxOpen: cfg.Gateway.MaxOpenRequests, Log: c.Secrets.HideIn(g.Log),
	}
	s.outages.Interval, s.unrecorded.Interval, s.foreign.Interval = logInterval, logInterval, logInterval
	var err error
	if before != nil && before.config.SameBackend(c) {
		s.backend = before.backend
	} else if s.backend, err = newBackend(c, g.Issuer, g.confiner(s.resource, c), s.Log.With("server", s.name)); err != nil {
		return nil, err
	}
	s.identities = newIdentities(g.Signer, g.Issuer, s.resource, s.backend.address)
	if s.backend.tools == nil {
		s.backend.tools = newLister(s.backend, s.identities, s.Log.With("server", s.name))
	}
	rules.Catalog = &s.backend.tools.catalog
	s.handles = newHandles(g.SessionKey, s.resource)
	if c.Issuer != "" {
		s.outside = verifier.New(verifier.Config{Issuer: c.Issuer, Resource: s.resource, JWKSURL: c.Metadata.JWKSURI, Client: g.Outbound.Client(c.Issuer, cmp.Or(c.Metadata.JWKSURI, c.Issuer))})
	}
	m, format, method := c.Metadata, oauth.FormatJWT, "jwt"
	if rules.Opaque && c.Issuer == "" {
		format, method = oauth.FormatOpaque, "introspection"
	}
	s.gate, err = resource.New(resource.Config{
		Server: rules, Issuer: cmp.Or(c.Issuer, g.Issuer), Proofs: g.Proofs,
		PrivateTools: m.HideTools, HideUnscoped: c.HideUnscopedTools, ExplicitDenials: cfg.Gateway.ExplicitDenials,
		Metadata: oauth.ResourceMetadata{
			ValidationMethods: []string{method}, TokenFormats: []string{format}, JWKSURI: m.JWKSURI, IntrospectionEndpoint: m.IntrospectionEndpoint,
			SecurityContact: m.SecurityContact, DomainVerificationURI: m.DomainVerificationURI, ThreatModelURI: m.ThreatModelURI,
		},
	})
	return s, err
}

// current returns the server that has s's resource now, or nil.
func (s *server) current() *server { return s.table.Load().servers[s.resource] }

func (s *server) metadata(w http.ResponseWriter, r *http.Request) {
	if !s.gate.PrivateTools {
		s.backend.tools.awaitFirst(r.Context())
	}
	s.gate.ServeMetadata(w, r)
}

// checkOrigin refuses web pages that may not call, before anything else is done for them.
func (s *server) checkOrigin(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if s.hasForeignOrigin(r) {
			refusal := oauth.Errorf(oauth.AccessDenied,
				"the origin %s is not allowed; the operator can add it to cors.origins", r.Header.Get("Origin"))
			s.fail(w, r, refusal.WithStatus(http.StatusForbidden))
			return
		}
		next.ServeHTTP(w, r)
	})
}

// hasForeignOrigin reports whether r comes from a page that may not call, or names several origins.
func (s *server) hasForeignOrigin(r *http.Request) bool {
	origins := r.Header["Origin"]
	return len(origins) > 1 || len(origins) == 1 && !s.allowsOrigin(origins[0], r.Host)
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

// admit decides on a request's call, and audits the call of a tool.
func (s *server) admit(r *http.Request, out *request) (*mcpwire.Call, *resource.Denial) {
	ctx, caller, modern := r.Context(), out.caller, mcpwire.IsModern(r.Header)
	call, denial := resource.ReadCall(r, out.body)
	if denial == nil {
		denial = s.gate.Decide(caller, call, modern)
	}
	if denial != nil && denial.Decision == resource.InsufficientScope && call.Method == "tools/call" {
		if _, listed := s.gate.Server.Catalog.Tool(call.Name.Value); !listed {
			s.backend.tools.await(ctx) // it may be new
			denial = s.gate.Decide(caller, call, modern)
		}
	}
	if denial == nil {
		denial = s.openHandles(ctx, out, call)
	}
	decision := resource.Allowed
	if denial != nil {
		decision = denial.Decision
	}
	if decision == resource.InsufficientScope && s.outside == nil && s.Grants.NoteStepUp(ctx, caller, denial.Missing[0]) {
		denial.Error.Message += " (a refresh does not)" // a client gives up on a challenge that it has seen
	}
	if call.Method == "tools/call" {
		s.Audit.Record(ctx, audit.Event{
			Type: audit.ToolCall, User: cmp.Or(caller.User, caller.Subject), Client: caller.ClientID, Server: s.resource,
			Grant: caller.GrantID, Tool: call.Name.Value, Decision: decision,
		})
	}
	return call, denial
}

// recheck returns the caller of a request in flight as it is now, if the request may go on.
func (s *server) recheck(ctx context.Context, caller *resource.Caller) (_ *resource.Caller, err error) {
	now := s.current()
	if now == nil || now.config.Issuer != s.config.Issuer {
		return nil, fmt.Errorf("%w: its server is gone", resource.ErrInvalidToken)
	}
	if s.outside == nil {
		if caller, err = s.Grants.Recheck(ctx, caller, s.resource); err != nil {
			return nil, err
		}
	}
	if !now.gate.Server.AllowsCaller(caller.Who) {
		return nil, fmt.Errorf("%w: no rule admits its user any more", resource.ErrInvalidToken)
	}
	if s.outside != nil && time.Now().After(caller.Expires) { // nothing else would tell of a revocation
		return nil, resource.ErrExpired
	}
	return caller, nil
}

// isRevocation reports whether an error of recheck means that somebody has taken the caller's access away.
func isRevocation(err error) bool {
	return errors.Is(err, resource.ErrInvalidToken) && !errors.Is(err, resource.ErrExpired)
}

// fail writes every error of the gateway's own, and logs those with a cause.
func (s *server) fail(w http.ResponseWriter, r *http.Request, err error) {
	if resource.IsOutage(err) && r.Context().Err() == nil {
		s.Log.ErrorContext(r.Context(), "cannot forward", "server", s.name, "error", oauth.AsError(err).Cause)
	}
	s.gate.Refuse(w, r, err)
}
