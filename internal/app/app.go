// Package app wires Usher's parts into one http.Handler. Call New to serve, or Operate to work on the same data from
// outside. assemble.go lists the steps of the wiring, and routes.go what is served.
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
	"github.com/usher-mcp/usher/internal/approval"
	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/auditlog"
	"github.com/usher-mcp/usher/internal/auditlog/metrics"
	"github.com/usher-mcp/usher/internal/authserver"
	"github.com/usher-mcp/usher/internal/authserver/assertion"
	"github.com/usher-mcp/usher/internal/authserver/cimd"
	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/gateway"
	"github.com/usher-mcp/usher/internal/grants"
	"github.com/usher-mcp/usher/internal/identity"
	"github.com/usher-mcp/usher/internal/identity/linked"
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
	Log     *slog.Logger
	Audit   audit.Sink    // also receives every event; may be nil
	OnLogin identity.Hook // may be nil
	// AuditLines is where Log writes JSON, if it does. Events then go there directly, which is faster.
	AuditLines io.Writer
	// Launcher says that the program calls sandbox.RunLauncher. Without that, no server may ask for a sandbox.
	Launcher bool
}

// App is a running Usher.
type App struct {
	http.Handler

	cfg     *config.Config // the settings at the start; read those that reload from Config
	secrets *config.KnownSecrets
	log     *slog.Logger // hides the secrets
	store   *store.Store

	// The other parts are in the order in which New makes them.
	auditLog  *auditlog.Writer
	metrics   *metrics.Metrics // nil unless they are configured
	observers audit.Sink       // the metrics and Options.Audit; may be nil
	audit     audit.Sink       // the audit log, and then the observers

	outbound *safehttp.Guard
	root     keys.Secret
	keys     *keys.Ring
	operator *operator.Service

	local    *identity.Local
	accounts *identity.Accounts
	sessions *session.Manager

	work         *limit.Work
	limiters     []rateLimiter
	failureLimit *limit.Limiter
	proofs       dpop.Checker
	cors         httpx.CORS

	servers   *servers.Registry
	grants    *grants.Checker
	sandboxes *sandbox.Manager
	webhook   *approval.Webhook
	approvals *approval.Service
	links     *linked.Service
	gateway   *gateway.Gateway

	documents  *cimd.Resolver // nil if client metadata documents are turned off
	issuers    *assertion.Issuers
	authserver *authserver.Server
	router     *route.Router
	misrouting *misrouting

	reloading     sync.Mutex
	ruleLog       ruleLog
	firstPassword string
	stopChores    context.CancelFunc
	background    sync.WaitGroup // the goroutines that Close waits for
}

// New opens the data, creating it at the first start, and returns the server.
func New(ctx context.Context, cfg *config.Config, o Options) (*App, error) {
	st, missing, err := openToServe(ctx, cfg)
	if err != nil {
		return nil, err
	}
	secrets := new(config.KnownSecrets)
	secrets.Add(cfg)
	a := &App{cfg: cfg, secrets: secrets, log: secrets.HideIn(o.Log), store: st}
	a.startAudit(o)
	if err := a.assemble(ctx, o); err != nil {
		a.auditLog.Close()
		return nil, errors.Join(err, st.Close())
	}
	choresCtx, stopChores := context.WithCancel(context.WithoutCancel(ctx))
	a.stopChores = stopChores
	// This is the last step that can fail, so that a failed start never stores a password that nobody has seen.
	if err := a.addFirstAdmin(ctx); err != nil {
		return nil, errors.Join(err, a.Close())
	}
	missing.logCreated(a.log)
	a.startChores(choresCtx)
	return a, nil
}

// addFirstAdmin creates the user admin at the first start, with USHER_ADMIN_PASSWORD or else a generated password.
func (a *App) addFirstAdmin(ctx context.Context) error {
	if !a.cfg.LocalSignIn {
		return nil
	}
	password := a.cfg.AdminPassword
	generated := password == ""
	if generated {
		password = rand.Text()
	}
	added, err := a.operator.AddFirstAdmin(ctx, password)
	if _, ok := errors.AsType[operator.InputError](err); ok {
		return fmt.Errorf("USHER_ADMIN_PASSWORD: %w", err)
	}
	if added && generated {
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
	a.stopChores()
	a.background.Wait()
	a.gateway.Close()
	a.links.Close()
	a.auditLog.Close()
	return a.store.Close()
}
