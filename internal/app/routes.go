package app

import (
	"net/http"

	"github.com/usher-mcp/usher/internal/support/httpx"
	"github.com/usher-mcp/usher/internal/web/route"
)

const (
	livenessPath  = "/healthz"
	readinessPath = "/readyz"
	metricsPath   = "/metrics"
)

func isProbe(path string) bool {
	return path == livenessPath || path == readinessPath || path == metricsPath
}

// newRouter returns every route but those of the gateway's MCP servers.
func (a *App) newRouter() *route.Router {
	rt := &route.Router{
		Base:     a.cfg.BasePath(),
		CORS:     a.cors,
		Public:   a.gateway.Public,
		Failures: a.failureLimit,
		Work:     a.work,
		Log:      a.log,
		SignedIn: a.isSignedIn,

		Audit:       a.audit,
		HideSecrets: a.secrets.Hide,
	}
	a.authserver.Mount(rt)
	rt.Page("/{$}", route.Methods{http.MethodGet: a.showHome})
	a.newConsole().Mount(rt)
	a.newLinkPages().Mount(rt)
	rt.Probe(livenessPath, serveLiveness)
	rt.Probe(readinessPath, a.serveReadiness)
	if a.metrics != nil {
		a.registerMetrics()
		rt.Scraped(metricsPath, a.metrics.Handler(a.cfg.Metrics.Token))
	}
	return rt
}

// newHandler returns the handler of every request. A request passes through the wrappers from the last to the first.
func (a *App) newHandler() http.Handler {
	var handler http.Handler = http.HandlerFunc(a.dispatch)
	if a.metrics != nil {
		handler = a.metrics.Measure(handler)
	}
	handler = httpx.WithAddress(a.cfg.Network.Proxies, handler)
	return httpx.WithDeadlines(handler)
}

// dispatch passes a request to the gateway if it is for one of the gateway's servers, and otherwise to the router.
func (a *App) dispatch(w http.ResponseWriter, r *http.Request) {
	a.misrouting.check(r)
	handler := a.gateway.Handler(r)
	if handler == nil {
		a.router.ServeHTTP(w, r)
		return
	}
	handler.ServeHTTP(w, r)
}

func (a *App) isSignedIn(r *http.Request) (bool, error) {
	user, err := a.sessions.User(r)
	return user != nil, err
}
