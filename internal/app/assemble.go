package app

import (
	"context"

	"github.com/usher-mcp/usher/internal/admin/console"
	"github.com/usher-mcp/usher/internal/authserver"
	"github.com/usher-mcp/usher/internal/authserver/assertion"
	"github.com/usher-mcp/usher/internal/authserver/cimd"
	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/gateway"
	"github.com/usher-mcp/usher/internal/grants"
	"github.com/usher-mcp/usher/internal/identity"
	"github.com/usher-mcp/usher/internal/identity/factor"
	"github.com/usher-mcp/usher/internal/identity/linked"
	"github.com/usher-mcp/usher/internal/identity/session"
	"github.com/usher-mcp/usher/internal/keys"
	"github.com/usher-mcp/usher/internal/oauth/dpop"
	"github.com/usher-mcp/usher/internal/servers"
	"github.com/usher-mcp/usher/internal/store"
	"github.com/usher-mcp/usher/internal/support/httpx"
	"github.com/usher-mcp/usher/internal/support/limit"
	"github.com/usher-mcp/usher/internal/support/safehttp"
)

// assemble makes the parts of a, whose store and audit log are open. Each step uses only what is above it.
func (a *App) assemble(ctx context.Context, o Options) error {
	var err error
	a.outbound, err = newOutbound(a.cfg)
	if err != nil {
		return err
	}
	if err := a.openKeys(ctx); err != nil {
		return err
	}
	a.operator = newOperator(a.cfg, a.store, a.outbound, a.audit, a.log)
	a.setUpUsers(o.OnLogin)
	a.warnOfMistakes(a.cfg)
	if err := a.setUpSessions(); err != nil {
		return err
	}
	a.setUpSharedChecks()
	a.servers = servers.NewRegistry(a.store)
	a.grants = grants.New(a.cfg.URL, a.store, a.keys, a.accounts, a.servers)
	a.grants.NoteUse = a.newLastUseWriter()
	a.sandboxes = a.newSandboxes(o.Launcher)
	a.setUpApprovals()
	a.links = a.newLinks()
	a.gateway = a.newGateway()
	a.servers.SyncTools = a.gateway.SyncTools
	a.issuers = assertion.NewIssuers(a.cfg, a.outbound, a.work)
	if err := a.load(ctx, a.cfg, a.cfg); err != nil {
		a.gateway.Close()
		return err
	}
	a.documents = a.newDocumentResolver()
	a.authserver = a.newAuthServer()
	a.router = a.newRouter()
	a.misrouting = newMisrouting(a.cfg, a.log)
	a.Handler = a.newHandler()
	return nil
}

// newOutbound returns the guard through which Usher fetches from other hosts.
func newOutbound(cfg *config.Config) (*safehttp.Guard, error) {
	return safehttp.New(safehttp.Options{AllowPrivate: cfg.Network.AllowPrivate, CAFile: cfg.Network.CAFile})
}

// openKeys opens the root secret and the signing keys, and makes them at the first start.
func (a *App) openKeys(ctx context.Context) error {
	var err error
	a.root, err = openRoot(ctx, a.cfg, a.store)
	if err != nil {
		return err
	}
	a.keys, err = keys.OpenRing(ctx, a.store, a.root, keyPolicy(a.cfg, a.audit))
	return err
}

// setUpUsers makes the two sources of users: local passwords, and providers.
func (a *App) setUpUsers(onLogin identity.Hook) {
	a.local = identity.NewLocal(a.store, a.root, a.cfg.RateLimits, a.audit)
	a.accounts = &identity.Accounts{
		Store:       a.store,
		Sealer:      a.root.For("provider tokens"),
		CallbackURL: a.cfg.URL + authserver.CallbackPath,
		Outbound:    a.outbound,
		Hook:        onLogin,
		Audit:       a.audit,
		Log:         a.log,
	}
}

func (a *App) warnOfMistakes(cfg *config.Config) {
	for _, mistake := range append(cfg.Mistakes(), console.Warnings(cfg)...) {
		a.log.Warn(mistake.Message, "setting", mistake.Setting)
	}
}

func (a *App) setUpSessions() error {
	sessions, err := session.New(a.cfg.URL, a.store, a.root, a.accounts.AllowsUser)
	if err != nil {
		return err
	}
	sessions.Confirm = a.accounts.CheckSession
	sessions.RequiresFactor = func(u *store.User) bool { return factor.IsRequired(a.Config(), u) }
	a.sessions = sessions
	return nil
}

// setUpSharedChecks makes the limits and checks that the gateway, the authorization server and the router share.
func (a *App) setUpSharedChecks() {
	a.work = limit.NewWork(a.audit)
	a.failureLimit = a.newLimiter("failures", failureLimit)
	a.proofs = dpop.Checker{Work: a.work}
	if a.cfg.Tokens.DPoPNonce {
		nonceKey := a.root.For("dpop nonces")
		a.proofs.NonceKey = nonceKey[:]
	}
	a.cors = httpx.CORS{Origins: a.cfg.CORS.Origins}
}

func (a *App) newLinks() *linked.Service {
	return linked.New(linked.Options{
		URL:     a.cfg.URL,
		Network: a.cfg.Network,
		Config:  a.servers.Config,
		Store:   a.store,
		Root:    a.root,
		Audit:   a.audit,
		Log:     a.log,
	})
}

func (a *App) newGateway() *gateway.Gateway {
	return gateway.New(gateway.Options{
		Issuer:     a.cfg.URL,
		CORS:       a.cors,
		Outbound:   a.outbound,
		Grants:     a.grants,
		Signer:     a.keys,
		Tasks:      a.store,
		Catalogs:   a.store,
		Approvals:  a.approvals,
		Links:      a.links,
		SessionKey: a.root.For("mcp sessions"),
		Proofs:     a.proofs,
		Public:     a.newLimiter("public", publicLimit),
		Requests:   a.newLimiter("mcp", mcpLimit),
		Failures:   a.failureLimit,
		Audit:      a.audit.And(a.newLastUseSink()),
		Log:        a.log,
		Sandboxes:  a.sandboxes,
		Replicated: store.IsPostgres(a.cfg.Database),

		ToolCallEnded: a.toolCallCounter(),
	})
}

// newDocumentResolver returns nil if client metadata documents are turned off.
func (a *App) newDocumentResolver() *cimd.Resolver {
	settings := a.cfg.ClientMetadata
	if !settings.Enabled {
		return nil
	}
	return cimd.New(cimd.Options{
		Client:       a.outbound.Client(),
		AllowDomains: settings.AllowDomains,
		DenyDomains:  settings.DenyDomains,
		Redirects:    a.cfg.RedirectRules(),
		Audit:        a.audit,
		Work:         a.work,
	})
}

func (a *App) newAuthServer() *authserver.Server {
	return authserver.New(authserver.Options{
		Config:         a.cfg,
		Store:          a.store,
		Root:           a.root,
		Keys:           a.keys,
		Grants:         a.grants,
		Servers:        a.servers,
		Sessions:       a.sessions,
		Local:          a.local,
		Accounts:       a.accounts,
		Links:          a.links,
		Documents:      a.documents,
		Assertions:     assertion.NewClients(a.outbound.Client(), a.work),
		Issuers:        a.issuers,
		Proofs:         a.proofs,
		Audit:          a.audit,
		Log:            a.log,
		AuditDurably:   a.auditDurably,
		AwaitTools:     a.gateway.AwaitTools,
		AwaitUserTools: a.gateway.AwaitUserTools,
		RegisterLimit:  a.newLimiter("register", registerLimit),
		TokenLimit:     a.newLimiter("token", tokenLimit),
		FailureLimit:   a.failureLimit,
	})
}

func (a *App) newConsole() *console.Console {
	return &console.Console{
		Operator:  a.operator,
		Sessions:  a.sessions,
		Local:     a.local,
		Factors:   factor.New(a.store, a.root, a.audit),
		Grants:    a.grants,
		Servers:   a.servers,
		Gateway:   a.gateway,
		Approvals: a.approvals,
		Links:     a.links,
		Log:       a.log,
		Sandboxes: a.sandboxes,
	}
}
