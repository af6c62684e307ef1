package authserver

import (
	"context"
	"log/slog"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/authserver/assertion"
	"github.com/usher-mcp/usher/internal/authserver/cimd"
	"github.com/usher-mcp/usher/internal/authserver/issue"
	"github.com/usher-mcp/usher/internal/authserver/refusal"
	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/grants"
	"github.com/usher-mcp/usher/internal/identity"
	"github.com/usher-mcp/usher/internal/identity/linked"
	"github.com/usher-mcp/usher/internal/identity/linked/linkpage"
	"github.com/usher-mcp/usher/internal/identity/session"
	"github.com/usher-mcp/usher/internal/keys"
	"github.com/usher-mcp/usher/internal/oauth/dpop"
	"github.com/usher-mcp/usher/internal/servers"
	"github.com/usher-mcp/usher/internal/store"
	"github.com/usher-mcp/usher/internal/support/limit"
)

// Options is what the authorization server works with. Only Documents and the limiters may be nil.
type Options struct {
	Config     *config.Config
	Store      *store.Store
	Root       keys.Secret
	Keys       *keys.Ring
	Grants     *grants.Checker
	Servers    *servers.Registry
	Sessions   *session.Manager
	Local      *identity.Local
	Accounts   *identity.Accounts
	Links      *linked.Service
	Documents  *cimd.Resolver // nil if metadata documents are turned off
	Assertions *assertion.Clients
	Issuers    *assertion.Issuers
	Proofs     dpop.Checker
	Audit      audit.Sink
	Log        *slog.Logger
	// AuditDurably audits an event, or fails if the event cannot be stored now.
	AuditDurably func(context.Context, audit.Event) error
	// AwaitTools brings the catalogs of these resources up to date, within a bounded time.
	AwaitTools func(ctx context.Context, resources []string)
	// AwaitUserTools is AwaitTools for what one user is shown; see policy.Server.ForUser.
	AwaitUserTools func(ctx context.Context, userID string, resources []string)

	// RegisterLimit limits, by network, the requests that make Usher store something for an unauthenticated caller.
	// Those include what a self-registered client does before any user has allowed it.
	RegisterLimit *limit.Limiter
	// TokenLimit limits the tokens of each user or machine client, and what an allowed self-registered client does
	// without a user.
	TokenLimit *limit.Limiter
	// FailureLimit limits refused credentials, by network and client.
	FailureLimit *limit.Limiter
}

// Server is the set of endpoints and pages.
type Server struct {
	servers   *servers.Registry
	rechecker *documentRechecker

	registration  *registrationEndpoint
	authorize     *authorizeEndpoint
	signIn        *signInPage
	providers     *providerSignIn
	consent       *consentPage
	device        *deviceEndpoint
	devicePage    *devicePage
	token         *tokenEndpoint
	introspection *introspectionEndpoint
	revocation    *revocationEndpoint
	userinfo      *userinfoEndpoint
	metadata      *metadataEndpoints
}

// New returns an authorization server. It contacts nobody, and starts nothing.
func New(o Options) *Server {
	b := newBuilder(o)
	providers := b.providerSignIn()
	return &Server{
		servers:       o.Servers,
		rechecker:     b.documentRechecker(),
		registration:  b.registrationEndpoint(),
		authorize:     b.authorizeEndpoint(),
		signIn:        b.signInPage(providers),
		providers:     providers,
		consent:       b.consentPage(),
		device:        b.deviceEndpoint(),
		devicePage:    b.devicePage(),
		token:         b.tokenEndpoint(),
		introspection: b.introspectionEndpoint(),
		revocation:    b.revocationEndpoint(),
		userinfo:      b.userinfoEndpoint(),
		metadata:      b.metadataEndpoints(),
	}
}

// RecheckDocuments looks for withdrawn metadata documents among the clients that may hold access tokens. Such a client
// need never come back to an endpoint that would fetch its document. Call it often, from one goroutine.
func (s *Server) RecheckDocuments(ctx context.Context) error { return s.rechecker.recheckAll(ctx) }

// builder exists only during New. It holds the options, and the parts that several endpoints share. Beside each
// endpoint's type is the method of builder that gives the endpoint what it needs of them.
type builder struct {
	Options

	grantTypes     offeredGrantTypes
	refusals       refusal.Recorder
	advisor        *refusal.Advisor
	pkce           pkceRule
	resolver       *issue.Resolver
	issuer         *issue.Issuer
	revoker        grantRevoker
	clients        *clientDirectory
	clientLimits   clientLimits
	clientAuth     *clientAuthenticator
	redirectRules  redirectRules
	flows          *flowChecker
	redirects      redirector
	signInSteps    *signInSteps
	providerTokens providerTokens
	consents       consentRecorder
	userCodes      *userCodes
	links          linkpage.Lister
}

// newBuilder makes the shared parts. Each uses only those above it.
func newBuilder(o Options) *builder {
	b := &builder{Options: o}
	b.grantTypes = offeredBy(o)
	b.refusals = refusal.Recorder{Failures: o.FailureLimit, Audit: o.Audit}
	b.advisor = &refusal.Advisor{Log: o.Log}
	b.pkce = pkceRule{strict: o.Config.IsStrict()}
	b.resolver = &issue.Resolver{
		Settings:       o.Config.Authorize,
		Servers:        o.Servers,
		AwaitTools:     o.AwaitTools,
		AwaitUserTools: o.AwaitUserTools,
	}
	b.issuer = &issue.Issuer{
		URL:          o.Config.URL,
		Resolver:     b.resolver,
		Store:        o.Store,
		Keys:         o.Keys,
		Grants:       o.Grants,
		Accounts:     o.Accounts,
		Limit:        o.TokenLimit,
		Refusals:     b.refusals,
		Audit:        o.Audit,
		AuditDurably: o.AuditDurably,
	}
	b.revoker = grantRevoker{store: o.Store, audit: o.Audit}
	b.clients = &clientDirectory{
		store:      o.Store,
		documents:  o.Documents,
		grantTypes: b.grantTypes,
		advisor:    b.advisor,
		audit:      o.Audit,
	}
	b.clientLimits = clientLimits{store: o.Store, tokenLimit: o.TokenLimit, registerLimit: o.RegisterLimit}
	b.clientAuth = &clientAuthenticator{
		issuerURL:  o.Config.URL,
		store:      o.Store,
		cache:      o.Grants,
		clients:    b.clients,
		assertions: o.Assertions,
		limits:     b.clientLimits,
		refusals:   b.refusals,
		advisor:    b.advisor,

		asksForCertificates: o.Config.TLS.ClientCertificates,
	}
	b.redirectRules = redirectRules{forAll: o.Config.RedirectRules(), servers: o.Servers}
	b.flows = &flowChecker{
		rules:    b.redirectRules,
		store:    o.Store,
		sessions: o.Sessions,
		clients:  b.clients,
		resolver: b.resolver,
		advisor:  b.advisor,
	}
	b.redirects = redirector{issuerURL: o.Config.URL, sendIss: o.Config.Authorize.SendIss}
	b.signInSteps = &signInSteps{config: o.Config, sessions: o.Sessions, servers: o.Servers, audit: o.Audit}
	b.providerTokens = providerTokens{servers: o.Servers, accounts: o.Accounts}
	b.consents = consentRecorder{servers: o.Servers, audit: o.Audit}
	b.userCodes = &userCodes{root: o.Root, servers: o.Servers, store: o.Store, audit: o.Audit}
	b.links = linkpage.Lister{Links: o.Links, Servers: o.Servers}
	return b
}
