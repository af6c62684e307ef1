// Package route mounts handlers that return errors. It is the one place that
// bounds their requests, and writes and logs their errors.
package route

import (
	"errors"
	"log/slog"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/usher-mcp/usher/internal/httpx"
	"github.com/usher-mcp/usher/internal/limit"
	"github.com/usher-mcp/usher/internal/oauth"
)

const (
	maxAPIBody  = 64 << 10
	maxPageBody = 512 << 10 // a consent form names every tool
	readTime    = 10 * time.Second
	replyTime   = 60 * time.Second
)

// Handler returns an error only if it has written nothing.
type Handler func(http.ResponseWriter, *http.Request) error

// Methods maps each HTTP method of a route to its handler. GET serves HEAD too.
type Methods map[string]Handler

// Router collects routes in Mux.
type Router struct {
	Mux    *http.ServeMux
	CORS   httpx.CORS
	Public *limit.Limiter // per address, for pages and for what Limited wraps
	Log    *slog.Logger
}

// API returns the handler of a route for programs: CORS applies, and errors are OAuth's JSON.
func (rt *Router) API(m Methods) http.Handler {
	return rt.CORS.Wrap(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		err := m.serve(w, r, maxAPIBody)
		if err == nil {
			return
		}
		e := oauth.AsError(err)
		if e.Cause != nil && r.Context().Err() == nil {
			rt.Log.Error("request failed", "path", r.URL.Path, "error", e.Cause.Error())
		}
		httpx.WriteError(w, e)
	}))
}

// Limited counts each request against its address before h sees it.
func (rt *Router) Limited(h Handler) Handler {
	return func(w http.ResponseWriter, r *http.Request) error {
		if err := rt.Public.Take(r.Context(), httpx.Network(r.Context())); err != nil {
			return err
		}
		return h(w, r)
	}
}

func (m Methods) serve(w http.ResponseWriter, r *http.Request, maxBody int64) error {
	// A writer without deadlines belongs to an embedding program, whose server sets its own.
	control, now := http.NewResponseController(w), time.Now()
	_ = control.SetWriteDeadline(now.Add(replyTime))
	if r.ContentLength != 0 {
		// net/http lifts this deadline when the body has been read.
		_ = control.SetReadDeadline(now.Add(readTime))
		r.Body = httpx.LimitBody(w, r.Body, maxBody)
	}
	method := r.Method
	if method == http.MethodHead {
		method = http.MethodGet
	}
	if h := m[method]; h != nil {
		return h(w, r)
	}
	allowed := make([]string, 0, len(m))
	for name := range m {
		allowed = append(allowed, name)
	}
	slices.Sort(allowed)
	w.Header().Set("Allow", strings.Join(allowed, ", "))
	return oauth.Errorf(oauth.InvalidRequest, "use the method %s", strings.Join(allowed, " or ")).WithStatus(http.StatusMethodNotAllowed)
}

// BodyError explains why a request's body could not be read.
func BodyError(err error) *oauth.Error {
	if tooLarge, ok := errors.AsType[*http.MaxBytesError](err); ok {
		return oauth.Errorf(oauth.InvalidRequest, "the body is larger than %d KiB", tooLarge.Limit>>10).WithStatus(http.StatusRequestEntityTooLarge)
	}
	return oauth.Errorf(oauth.InvalidRequest, "the request is incomplete or not validly encoded")
}
