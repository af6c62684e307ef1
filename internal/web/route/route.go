// Package route mounts handlers that return errors. It is the one place that
// bounds and limits their requests, and writes and logs their errors.
package route

import (
	"log/slog"
	"maps"
	"net/http"
	"slices"
	"strings"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/support/httpx"
	"github.com/usher-mcp/usher/internal/support/limit"
	"github.com/usher-mcp/usher/internal/web"
)

// Handler serves a request. It returns an error only if it has written nothing.
type Handler func(http.ResponseWriter, *http.Request) error

// Methods maps each HTTP method of a route to its handler. GET serves HEAD too.
type Methods map[string]Handler

// Router is a table of routes. Each way to add one says how it is limited.
type Router struct {
	// Base is the path of Usher's URL, or empty. Patterns are written without it, and handlers see paths without it.
	Base string

	CORS     httpx.CORS
	Public   *limit.Limiter // limits the requests that need no credential
	Failures *limit.Limiter // limits the lines of the log that a caller can provoke
	Work     *limit.Work    // limits the parsing of large requests
	Log      *slog.Logger
	// Audit, if set, gets an event for each error page. HideSecrets must then be set too, for the error's text.
	Audit       audit.Sink
	HideSecrets func(text string) string
	// SignedIn reports whether a request comes from a user who is signed in, and so may post a large form.
	SignedIn func(*http.Request) (bool, error)

	mux      http.ServeMux
	patterns []string
	site     *web.Site // the pages below Base
}

// mounted marks the Router's own handlers, to tell them from those that a ServeMux makes up for a redirect or a 404.
type mounted struct{ http.Handler }

// mount adds a route below the base path.
func (rt *Router) mount(pattern string, h http.Handler) {
	if rt.Base == "" {
		rt.mountAtRoot(pattern, h)
		return
	}
	if rt.site == nil {
		rt.site = web.NewSite(rt.Base)
	}
	stripped := http.StripPrefix(rt.Base, h)
	rt.mountAtRoot(rt.Base+pattern, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		r.Pattern = pattern // the route under which the metrics count this reply
		stripped.ServeHTTP(w, rt.site.Attach(r))
	}))
}

// mountTwice adds a route both below the base path and at the root, for those who call without the proxy in front.
func (rt *Router) mountTwice(pattern string, h http.Handler) {
	rt.mount(pattern, h)
	if rt.Base != "" {
		rt.mountAtRoot(pattern, h)
	}
}

func (rt *Router) mountAtRoot(pattern string, h http.Handler) {
	rt.mux.Handle(pattern, mounted{h})
	rt.patterns = append(rt.patterns, pattern)
}

// Patterns lists every route.
func (rt *Router) Patterns() []string { return slices.Clone(rt.patterns) }

func (rt *Router) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	h, _ := rt.mux.Handler(r)
	if _, isRoute := h.(mounted); !isRoute { // the mux answers by itself, as when it tidies a path
		if err := rt.Public.TakeByAddress(r.Context(), limit.Strays); err != nil {
			r.Pattern = "/" // the route under which the metrics count this reply
			rt.writeError(w, r, err)
			return
		}
	}
	rt.mux.ServeHTTP(w, r)
}

// API mounts a route for programs that needs no credential. CORS applies, and errors are OAuth's JSON.
func (rt *Router) API(pattern string, kind limit.Kind, m Methods) {
	rt.mount(pattern, rt.api(rt.limited(kind, rt.byMethod(m))))
}

// Credentialed is API for a route that takes credentials. Only large requests and empty ones are limited here.
// The handlers limit the rest, since a limit by address alone would let a neighbour keep a good credential out.
func (rt *Router) Credentialed(pattern string, m Methods) {
	serve := rt.byMethod(m)
	anonymous := rt.limited(limit.Challenges, serve)
	rt.mount(pattern, rt.api(func(w http.ResponseWriter, r *http.Request) error {
		if err := rt.receive(r); err != nil {
			return err
		}
		if r.ContentLength == 0 && r.Header.Get("Authorization") == "" {
			return anonymous(w, r)
		}
		return serve(w, r)
	}))
}

// Probe mounts a health check, whose handler must bound its own work. A limit by address would
// let any caller behind the same proxy fail the check, and so take the replica out of service.
func (rt *Router) Probe(pattern string, get Handler) {
	rt.mountTwice(pattern, rt.api(rt.byMethod(Methods{http.MethodGet: get})))
}

// Scraped mounts the metrics, whose handler writes its own errors.
func (rt *Router) Scraped(pattern string, h http.Handler) {
	rt.mountTwice(pattern, rt.Public.Wrap(limit.Metrics, h))
}

// Plain mounts a handler that writes its own errors, without CORS.
func (rt *Router) Plain(pattern string, kind limit.Kind, h http.Handler) {
	rt.mount(pattern, rt.Public.Wrap(kind, h))
}

// Documents serves every path that has no route, with the handler that find returns for it. For nil that is a 404.
// find gets the whole path, because the standards put some documents at the root of the host.
func (rt *Router) Documents(find func(path string) Handler) {
	notFound := rt.limited(limit.Strays, func(w http.ResponseWriter, r *http.Request) error {
		http.NotFound(w, r)
		return nil
	})
	rt.mountAtRoot("/", rt.api(func(w http.ResponseWriter, r *http.Request) error {
		get := find(r.URL.Path)
		if get == nil {
			return notFound(w, r)
		}
		return rt.limited(limit.Pages, rt.byMethod(Methods{http.MethodGet: get}))(w, r)
	}))
}

// api adds what every route for programs has: CORS, a bound on the body, and errors as OAuth's JSON.
func (rt *Router) api(h Handler) http.Handler {
	withCORS := rt.CORS.Wrap(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		limitBody(w, r, maxBody)
		if err := h(w, r); err != nil {
			rt.writeError(w, r, err)
		}
	}))
	preflight := rt.Public.Wrap(limit.Preflights, withCORS)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if httpx.IsPreflight(r) {
			preflight.ServeHTTP(w, r)
			return
		}
		withCORS.ServeHTTP(w, r)
	})
}

// writeError sends err as OAuth's JSON. It logs the cause of an outage, unless the caller has left.
func (rt *Router) writeError(w http.ResponseWriter, r *http.Request, err error) {
	e := oauth.AsError(err)
	if e.Cause != nil && r.Context().Err() == nil {
		rt.logOutage(r, e.Cause)
	}
	httpx.WriteError(w, e)
}

// logOutage logs cause within a limit for each address. A caller can provoke outages, such as that of its own key
// server, and must not fill the log with them.
func (rt *Router) logOutage(r *http.Request, cause error) {
	if err := rt.Failures.Take(r.Context(), httpx.Network(r.Context())+" outages"); err != nil {
		return
	}
	rt.Log.Error("request failed", "path", oauth.Printable(r.URL.Path), "error", cause.Error())
}

// limited counts each request against its address before h sees it.
func (rt *Router) limited(kind limit.Kind, h Handler) Handler {
	return func(w http.ResponseWriter, r *http.Request) error {
		if err := rt.Public.TakeByAddress(r.Context(), kind); err != nil {
			return err
		}
		return h(w, r)
	}
}

// byMethod passes each request to the handler of its method, or else answers 405.
func (rt *Router) byMethod(m Methods) Handler {
	wrongMethod := rt.limited(limit.Strays, func(w http.ResponseWriter, _ *http.Request) error {
		allowed := slices.Sorted(maps.Keys(m))
		w.Header().Set("Allow", strings.Join(allowed, ", "))
		refusal := oauth.Errorf(oauth.InvalidRequest, "use the method %s", strings.Join(allowed, " or "))
		return refusal.WithStatus(http.StatusMethodNotAllowed)
	})
	return func(w http.ResponseWriter, r *http.Request) error {
		method := r.Method
		if method == http.MethodHead {
			method = http.MethodGet
		}
		h := m[method]
		if h == nil {
			return wrongMethod(w, r)
		}
		return h(w, r)
	}
}
