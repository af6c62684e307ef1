package app

import (
	"net/http"

	"github.com/usher-mcp/usher/internal/admin/console"
	"github.com/usher-mcp/usher/internal/authserver"
	"github.com/usher-mcp/usher/internal/authserver/assertion"
	"github.com/usher-mcp/usher/internal/identity"
	"github.com/usher-mcp/usher/internal/keys"
	"github.com/usher-mcp/usher/internal/oauth/dpop"
	"github.com/usher-mcp/usher/internal/support/httpx"
	"github.com/usher-mcp/usher/internal/support/limit"
	"github.com/usher-mcp/usher/internal/support/safehttp"
	"github.com/usher-mcp/usher/internal/web"
	"github.com/usher-mcp/usher/internal/web/route"
)

// routeParts is what the routes need besides the App's own fields.
type routeParts struct {
	root     keys.Secret
	accounts *identity.Accounts
	outbound *safehttp.Guard
	proofs   dpop.Checker
	cors     httpx.CORS
	failures *limit.Limiter
}

// mount returns the handler of every route.
func (a *App) mount(p routeParts) http.Handler {
	cfg := a.cfg
	rt := &route.Router{
		CORS: p.cors, Public: a.gateway.Public, Failures: p.failures, Work: a.work, Log: a.log, SignedIn: a.signedIn,
	}
	a.router = rt
	a.authserver = &authserver.Server{
		Config: cfg, Store: a.store, Root: p.root, Keys: a.keys, Grants: a.grants, Servers: a.servers, Sessions: a.sessions, Audit: a.audit, AwaitTools: a.gateway.AwaitTools,
		Accounts: p.accounts, Documents: a.documents, Assertions: assertion.NewClients(p.outbound.Client(), a.work), Log: a.log,
		Local: a.local, Confirm: a.confirm, Issuers: assertion.NewIssuers(cfg, p.outbound, a.work), Proofs: p.proofs,
		Registrations: a.limiter("register", cfg.RateLimits.Register), Tokens: a.limiter("token", cfg.RateLimits.Token), Failures: p.failures,
	}
	a.authserver.Mount(rt)
	a.mountOwn(rt)
	routed := a.measured(rt, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if h := a.gateway.Handler(r); h != nil {
			h.ServeHTTP(w, r)
		} else {
			rt.ServeHTTP(w, r)
		}
	}))
	return httpx.WithDeadlines(httpx.WithAddress(cfg.Network.Proxies, routed))
}

func (a *App) signedIn(r *http.Request) (bool, error) {
	person, err := a.sessions.User(r)
	return person != nil, err
}

// mountOwn adds the routes that belong neither to OAuth nor to the gateway.
func (a *App) mountOwn(rt *route.Router) {
	rt.Page("/{$}", route.Methods{http.MethodGet: a.home})
	(&console.Console{
		Config: a.cfg, Operator: a.operator, Sessions: a.sessions, Local: a.local, Grants: a.grants, Servers: a.servers, Gateway: a.gateway, Log: a.log,
		Sandboxes: a.sandboxes,
	}).Mount(rt)
	a.gateway.Audit = a.gateway.Audit.And(a.noteLastUse())
	rt.Probe("/healthz", alive)
	rt.Probe("/readyz", a.ready) // the store asks the database at most once a lease
}

func (a *App) home(w http.ResponseWriter, r *http.Request) error {
	person, err := a.sessions.User(r)
	if err != nil {
		return err
	}
	if err := a.servers.Sync(r.Context()); err != nil {
		return err
	}
	var page web.Home
	if person != nil {
		page.User, page.Admin, page.CSRF = person.Label(), person.IsAdmin(a.cfg.Admins), a.sessions.CSRF(w, r, person)
	}
	for _, s := range a.servers.All() {
		page.Servers = append(page.Servers, web.Target{Name: s.Name, URL: s.Resource})
	}
	web.Render(w, http.StatusOK, page)
	return nil
}

// health is the body of /healthz and /readyz.
type health struct {
	Status string `json:"status"`
	Detail string `json:"detail,omitempty"`
}

func alive(w http.ResponseWriter, _ *http.Request) error {
	httpx.WriteJSON(w, http.StatusOK, health{Status: "ok"})
	return nil
}

func (a *App) ready(w http.ResponseWriter, r *http.Request) error {
	if _, err := a.store.Revision(r.Context()); err != nil {
		return err
	}
	if a.store.Writable() {
		return alive(w, r)
	}
	// Still 200: tool calls go on, and a balancer that dropped every replica would end them too.
	httpx.WriteJSON(w, http.StatusOK, health{Status: "read_only", Detail: "the database takes no writes"})
	return nil
}
