// Package app wires Usher's parts into one http.Handler. Call New to serve, or
// Operate to work on the same data from outside.
package app

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"sync"

	"github.com/usher-mcp/usher/internal/admin/operator"
	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/auditlog"
	"github.com/usher-mcp/usher/internal/auditlog/metrics"
	"github.com/usher-mcp/usher/internal/authserver"
	"github.com/usher-mcp/usher/internal/authserver/cimd"
	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/gateway"
	"github.com/usher-mcp/usher/internal/grants"
	"github.com/usher-mcp/usher/internal/identity"
	"github.com/usher-mcp/usher/internal/identity/provider"
	"github.com/usher-mcp/usher/internal/identity/session"
	"github.com/usher-mcp/usher/internal/keys"
	"github.com/usher-mcp/usher/internal/oauth/dpop"
	"github.com/usher-mcp/usher/internal/sandbox"
	"github.com/usher-mcp/usher/internal/servers"
	"github.com/usher-mcp/usher/internal/store"
	"github.com/usher-mcp/usher/internal/support/httpx"
	"github.com/usher-mcp/usher/internal/support/limit"
	"github.com/usher-mcp/usher/internal/support/safehttp"
	"github.com/usher-mcp/usher/internal/web/route"
)

// Options is what cannot be written in a file.
type Options struct {
	Log        *slog.Logger
	Audit      audit.Sink    // also receives every event; may be nil
	OnLogin    identity.Hook // may be nil
	AuditLines io.Writer     // where Log writes JSON, if it does; events then go there directly, which is faster
	Launcher   bool          // the program calls sandbox.RunLauncher, without which no server may ask for a sandbox
}

// App is a running Usher.
type App struct {
	http.Handler

	cfg       *config.Config
	log       *slog.Logger
	audit     audit.Sink
	observers audit.Sink // all of audit but the trail; may be nil
	trail     *auditlog.Writer
	metrics   *metrics.Metrics // nil unless they are configured
	operator  *operator.Service
	local     *identity.Local
	store     *store.Store
	keys      *keys.Ring
	servers   *servers.Registry
	grants    *grants.Checker
	documents *cimd.Resolver
	sessions  *session.Manager
	gateway   *gateway.Gateway
	sandboxes *sandbox.Manager

	authserver *authserver.Server
	router     *route.Router
	work       *limit.Work // nil if limits are off

	firstPassword string
	stop          context.CancelFunc
	chores        sync.WaitGroup
}

// New opens the data, creating it at the first start, and returns the server.
func New(ctx context.Context, cfg *config.Config, o Options) (*App, error) {
	st, err := openStore(ctx, cfg)
	if err != nil {
		return nil, err
	}
	a := &App{cfg: cfg, log: cfg.Secrets().HideIn(o.Log), store: st}
	a.startAudit(o)
	if err := a.assemble(ctx, o); err != nil {
		a.trail.Close()
		return nil, errors.Join(err, st.Close())
	}
	background, stop := context.WithCancel(context.WithoutCancel(ctx))
	a.stop = stop
	// Last, so that a start that fails uses up no password that nobody saw.
	if err := a.addFirstAdmin(ctx); err != nil {
		return nil, errors.Join(err, a.Close())
	}
	a.chores.Go(func() { a.repeat(background, "sweep expired rows", a.store.Sweep) })
	a.chores.Go(func() { a.repeat(background, "rotate the signing keys", a.keys.Maintain) })
	a.chores.Go(func() { a.repeat(background, "delete the homes of deleted users", a.sandboxes.Homes.Sweep) })
	a.chores.Go(func() { a.repeat(background, "check client metadata documents", a.authserver.RecheckDocuments) })
	return a, nil
}

func (a *App) assemble(ctx context.Context, o Options) error {
	cfg := a.cfg
	outbound, err := safehttp.New(safehttp.Options{AllowPrivate: cfg.Network.AllowPrivate, CAFile: cfg.Network.CAFile})
	if err != nil {
		return err
	}
	root, err := openRoot(ctx, cfg, a.store)
	if err != nil {
		return err
	}
	ring, err := keys.OpenRing(ctx, a.store, root, keyPolicy(cfg, a.audit))
	if err != nil {
		return err
	}
	a.operator, a.local = newOperator(cfg, a.store, outbound, a.audit, a.log), identity.NewLocal(a.store, root, cfg.RateLimits, a.audit)
	accounts := &identity.Accounts{
		Store: a.store, Sealer: root.For("provider tokens"), Settings: cfg.Providers, Providers: map[string]*provider.Provider{},
		Hook: o.OnLogin, Audit: a.audit, Log: a.log, AccessTTL: cfg.Tokens.AccessTTL,
	}
	if err := accounts.Start(ctx); err != nil {
		return err
	}
	for _, w := range cfg.Mistakes() {
		a.log.Warn(w.Message, "setting", w.Setting)
	}
	for name, p := range cfg.Providers {
		accounts.Providers[name] = provider.New(p, cfg.URL+authserver.CallbackPath+name, outbound)
	}
	if cfg.RateLimits.Enabled {
		a.work = limit.NewWork(a.audit)
	}
	if m := cfg.ClientMetadata; m.Enabled {
		a.documents = cimd.New(cimd.Options{
			Client: outbound.Client(), AllowDomains: m.AllowDomains, DenyDomains: m.DenyDomains, Redirects: cfg.RedirectRules(), Audit: a.audit,
			Work: a.work,
		})
	}
	if a.sessions, err = session.New(cfg.URL, a.store, root, accounts.AllowsUser); err != nil {
		return err
	}
	a.sessions.Confirm = accounts.CheckSession
	a.keys = ring
	a.servers = servers.NewRegistry(a.store)
	a.grants = grants.New(cfg.URL, a.store, ring, accounts, a.servers)
	cors, failures := httpx.CORS{Origins: cfg.CORS.Origins}, a.limiter("failures", cfg.RateLimits.Failures)
	proofs := dpop.Checker{Work: a.work}
	if cfg.Tokens.DPoPNonce {
		proofs.NonceKey = new(root.For("dpop nonces"))[:]
	}
	a.sandboxes = a.newSandboxes(root, o.Launcher)
	a.gateway = gateway.New(gateway.Options{
		Issuer: cfg.URL, CORS: cors, Outbound: outbound, Grants: a.grants, Signer: ring, Tasks: a.store, SessionKey: root.For("mcp sessions"), Proofs: proofs,
		Public:   a.limiter("public", cfg.RateLimits.Public),
		Requests: a.limiter("mcp", cfg.RateLimits.MCP), Failures: failures, Audit: a.audit, Log: a.log,
		Sandboxes: a.sandboxes, Replicated: store.IsPostgres(cfg.Database),
	})
	if err := a.load(ctx, cfg); err != nil {
		a.gateway.Close()
		return err
	}
	a.Handler = a.mount(routeParts{root: root, accounts: accounts, outbound: outbound, proofs: proofs, cors: cors, failures: failures})
	return nil
}

func (a *App) limiter(name string, l config.Limit) *limit.Limiter {
	if !a.cfg.RateLimits.Enabled {
		return nil
	}
	return limit.New(name, l.Rate, l.Burst, a.audit)
}

func (a *App) addFirstAdmin(ctx context.Context) error {
	if !a.cfg.LocalSignIn {
		return nil
	}
	password := a.cfg.AdminPassword
	if password == "" {
		password = rand.Text()
	}
	added, err := a.operator.AddFirstAdmin(ctx, password)
	if _, ok := errors.AsType[operator.InputError](err); ok {
		return fmt.Errorf("USHER_ADMIN_PASSWORD: %w", err)
	}
	if added && a.cfg.AdminPassword == "" {
		a.firstPassword = password
	}
	return err
}

// FirstPassword returns the password of the user admin if this start generated it, else "".
func (a *App) FirstPassword() string { return a.firstPassword }

// Drain ends the streams that would keep a shutdown waiting.
func (a *App) Drain() { a.gateway.Drain() }

// Close releases everything. Call it once no request is being served.
func (a *App) Close() error {
	a.stop()
	a.chores.Wait()
	a.gateway.Close()
	a.trail.Close()
	return a.store.Close()
}
