// Package authserver is the OAuth 2.1 authorization server: one file for each
// endpoint, and one for each grant. Call Mount.
package authserver

import (
	"context"
	"errors"
	"log/slog"
	"net/http"
	"sync"
	"time"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/authserver/assertion"
	"github.com/usher-mcp/usher/internal/authserver/cimd"
	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/grants"
	"github.com/usher-mcp/usher/internal/identity"
	"github.com/usher-mcp/usher/internal/identity/session"
	"github.com/usher-mcp/usher/internal/keys"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/oauth/dpop"
	"github.com/usher-mcp/usher/internal/servers"
	"github.com/usher-mcp/usher/internal/store"
	"github.com/usher-mcp/usher/internal/support/limit"
	"github.com/usher-mcp/usher/internal/web/route"
)

const (
	metadataPath   = "/.well-known/oauth-authorization-server"
	jwksPath       = "/.well-known/jwks.json"
	authorizePath  = "/oauth/authorize"
	consentPath    = "/oauth/consent"
	tokenPath      = "/oauth/token"
	registerPath   = "/oauth/register"
	revokePath     = "/oauth/revoke"
	loginPath      = "/login"
	openIDPath     = "/.well-known/openid-configuration"
	introspectPath = "/oauth/introspect"
	userinfoPath   = "/oauth/userinfo"
	deviceCodePath = "/oauth/device/code"
	devicePath     = "/device"
)

// Server holds what the endpoints work with. Only the limiters may be nil.
type Server struct {
	Config     *config.Config
	Store      *store.Store
	Root       keys.Secret
	Keys       *keys.Ring
	Grants     *grants.Checker
	Servers    *servers.Registry
	Sessions   *session.Manager
	Local      *identity.Local
	Accounts   *identity.Accounts
	Documents  *cimd.Resolver // nil if metadata documents are turned off
	Assertions *assertion.Clients
	Issuers    *assertion.Issuers
	Proofs     dpop.Checker
	Audit      audit.Sink
	Log        *slog.Logger
	// Confirm audits an event only if it can be stored now.
	Confirm func(context.Context, audit.Event) error
	// AwaitTools brings the catalogs of these resources up to date, within a bounded time.
	AwaitTools func(ctx context.Context, resources []string)

	Registrations, Tokens, Failures *limit.Limiter

	guessing sync.Mutex // so that user codes sent together cannot all pass the throttle

	rechecked time.Time // belongs to RecheckDocuments
}

// Mount adds the server's routes to rt.
func (s *Server) Mount(rt *route.Router) {
	const get, post = http.MethodGet, http.MethodPost
	api := func(m route.Methods, paths ...string) {
		for _, path := range paths {
			rt.Credentialed(path, s.synced(m))
		}
	}
	// Clients of revision 2025-03-26 look for three endpoints at the root.
	api(route.Methods{post: s.token}, tokenPath, "/token")
	api(route.Methods{post: s.register}, registerPath, "/register")
	api(route.Methods{get: s.readRegistration, http.MethodPut: s.updateRegistration, http.MethodDelete: s.deleteRegistration}, registerPath+"/{client}")
	api(route.Methods{post: s.revoke}, revokePath)
	api(route.Methods{post: s.introspect}, introspectPath)
	api(route.Methods{post: s.authorizeDevice}, deviceCodePath)
	api(route.Methods{get: s.userinfo, post: s.userinfo}, userinfoPath)
	rt.API(jwksPath, limit.Pages, s.synced(route.Methods{get: s.jwks}))
	for path, m := range map[string]route.Methods{
		authorizePath:               {get: s.authorize, post: s.authorizeByPost},
		"/authorize":                {get: s.authorize, post: s.authorizeByPost},
		consentPath:                 {get: s.showConsent, post: s.decide},
		devicePath:                  {get: s.showDevice, post: s.decideDevice},
		loginPath:                   {get: s.showLogin, post: s.login},
		CallbackPath + "{provider}": {get: s.callback},
		"/logout":                   {post: s.logout},
	} {
		rt.Page(path, s.synced(m))
	}
	rt.Documents(s.discovery)
}

// synced makes handlers see the servers that have been registered or removed meanwhile.
func (s *Server) synced(m route.Methods) route.Methods {
	wrapped := route.Methods{}
	for method, h := range m {
		wrapped[method] = func(w http.ResponseWriter, r *http.Request) error {
			if err := s.Servers.Sync(r.Context()); err != nil {
				return err
			}
			return explainSize(h(w, r))
		}
	}
	return wrapped
}

// explainSize makes the store's refusal of a large row the caller's fault, not an outage.
func explainSize(err error) error {
	if errors.Is(err, store.ErrTooLarge) {
		return oauth.Errorf(oauth.InvalidRequest,
			"the request needs more than %d KiB of storage; ask for fewer scopes", store.MaxAnonymousRow>>10)
	}
	return err
}
