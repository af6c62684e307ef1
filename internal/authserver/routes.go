package authserver

import (
	"errors"
	"net/http"

	"github.com/usher-mcp/usher/internal/identity"
	"github.com/usher-mcp/usher/internal/identity/linked/linkpage"
	"github.com/usher-mcp/usher/internal/identity/session"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/store"
	"github.com/usher-mcp/usher/internal/support/limit"
	"github.com/usher-mcp/usher/internal/web/route"
)

const (
	metadataPath   = "/.well-known/oauth-authorization-server"
	openIDPath     = "/.well-known/openid-configuration"
	jwksPath       = "/.well-known/jwks.json"
	authorizePath  = "/oauth/authorize"
	consentPath    = "/oauth/consent"
	tokenPath      = "/oauth/token"
	registerPath   = "/oauth/register"
	revokePath     = "/oauth/revoke"
	introspectPath = "/oauth/introspect"
	userinfoPath   = "/oauth/userinfo"
	deviceCodePath = "/oauth/device/code"
	devicePath     = "/device"
	loginPath      = "/login"
	logoutPath     = "/logout"

	// CallbackPath, followed by a provider's name, is where that provider sends users back.
	CallbackPath = "/oauth/callback/"
)

// Mount adds the server's routes to rt.
func (s *Server) Mount(rt *route.Router) {
	const get, post = http.MethodGet, http.MethodPost
	endpoint := func(path string, methods route.Methods) { rt.Credentialed(path, s.wrap(methods)) }
	page := func(path string, methods route.Methods) { rt.Page(path, s.wrap(methods)) }

	token := route.Methods{post: s.token.serve}
	register := route.Methods{post: s.registration.register}
	authorize := route.Methods{get: s.authorize.serve, post: redirectToGet}

	endpoint(tokenPath, token)
	endpoint(registerPath, register)
	endpoint(registerPath+"/{client}", route.Methods{
		get:               s.registration.read,
		http.MethodPut:    s.registration.update,
		http.MethodDelete: s.registration.delete,
	})
	endpoint(revokePath, route.Methods{post: s.revocation.serve})
	endpoint(introspectPath, route.Methods{post: s.introspection.serve})
	endpoint(deviceCodePath, route.Methods{post: s.device.serve})
	endpoint(userinfoPath, route.Methods{get: s.userinfo.serve, post: s.userinfo.serve})

	page(authorizePath, authorize)
	page(loginPath, route.Methods{get: s.signIn.show, post: s.signIn.submit})
	page(identity.PasswordLinkPath, route.Methods{get: s.signIn.showPasswordLink, post: s.signIn.spendPasswordLink})
	page(session.FactorPath, route.Methods{get: s.signIn.factor.show, post: s.signIn.factor.submit})
	page(session.RecoveryCodesPath, route.Methods{get: s.signIn.factor.showRecoveryCodes})
	page(CallbackPath+"{provider}", route.Methods{get: s.providers.callback})
	page(consentPath, route.Methods{get: s.consent.show, post: s.consent.decide})
	page(linkpage.AfterConsentPath, route.Methods{get: s.consent.showLinking, post: s.consent.continueToClient})
	page(devicePath, route.Methods{get: s.devicePage.show, post: s.devicePage.decide})
	page(logoutPath, route.Methods{post: s.signIn.signOut})

	// Clients of MCP's revision 2025-03-26 look for three endpoints at the root.
	endpoint("/token", token)
	endpoint("/register", register)
	page("/authorize", authorize)

	rt.API(jwksPath, limit.Pages, s.wrap(route.Methods{get: s.metadata.serveKeys}))
	rt.Documents(s.metadata.handlerFor)
}

// wrap adds two steps to each handler. Before it, the registry catches up with the MCP servers that have been
// registered or removed meanwhile. After it, explainTooLarge looks at its error.
func (s *Server) wrap(methods route.Methods) route.Methods {
	wrapped := route.Methods{}
	for method, handler := range methods {
		wrapped[method] = func(w http.ResponseWriter, r *http.Request) error {
			if err := s.servers.Sync(r.Context()); err != nil {
				return err
			}
			return explainTooLarge(handler(w, r))
		}
	}
	return wrapped
}

// explainTooLarge turns the store's refusal of a large row into the caller's error. Otherwise it would be an outage.
func explainTooLarge(err error) error {
	if errors.Is(err, store.ErrTooLarge) {
		return oauth.Errorf(oauth.InvalidRequest,
			"the request needs more than %d KiB of storage; ask for fewer scopes", store.MaxAnonymousRow>>10)
	}
	return err
}
