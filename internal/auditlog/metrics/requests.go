package metrics

import (
	"net/http"
	"strconv"
	"time"
)

// Measure counts next's replies under the pattern by which a ServeMux chose the handler, or else under "gateway".
func (m *Metrics) Measure(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		r.Pattern = "gateway" // a ServeMux overwrites this
		next.ServeHTTP(&countingWriter{ResponseWriter: w, metrics: m, request: r, began: time.Now()}, r)
	})
}

// countingWriter counts a reply, and the time that it took, when its final status is written.
type countingWriter struct {
	http.ResponseWriter
	metrics *Metrics
	request *http.Request
	began   time.Time
	counted bool
}

func (w *countingWriter) WriteHeader(status int) {
	if !w.counted && status >= http.StatusOK {
		w.counted = true
		route := routeLabel(w.request.Pattern, status)
		w.metrics.requests.WithLabelValues(route, strconv.Itoa(status)).Inc()
		w.metrics.latency.WithLabelValues(route).Observe(time.Since(w.began).Seconds())
	}
	w.ResponseWriter.WriteHeader(status)
}

func (w *countingWriter) Write(p []byte) (int, error) {
	if !w.counted {
		w.WriteHeader(http.StatusOK)
	}
	return w.ResponseWriter.Write(p)
}

// Unwrap serves http.ResponseController.
func (w *countingWriter) Unwrap() http.ResponseWriter { return w.ResponseWriter }

// routeLabel returns the route under which a reply is counted. When a ServeMux redirects to a tidied path, it may
// report that path as the pattern. The caller chose the path, so it must not become a label.
func routeLabel(pattern string, status int) string {
	isRedirect := status == http.StatusTemporaryRedirect || status == http.StatusMovedPermanently
	if isRedirect || pattern == "" {
		return "/"
	}
	return pattern
}
