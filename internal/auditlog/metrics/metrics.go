// Package metrics counts for Prometheus. No label holds text that a caller chose. Call New.
package metrics

import (
	"context"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/oauth"
)

// Metrics is one process's registry.
type Metrics struct {
	registry                        *prometheus.Registry
	add                             promauto.Factory
	events, calls, tokens, requests *prometheus.CounterVec
	latency                         *prometheus.HistogramVec
}

// New returns the metrics of the process, with no events yet.
func New() *Metrics {
	m := &Metrics{registry: prometheus.NewRegistry()}
	m.registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	m.add = promauto.With(prometheus.WrapRegistererWithPrefix("usher_", m.registry))
	counter := func(name, help string, labels ...string) *prometheus.CounterVec {
		return m.add.NewCounterVec(prometheus.CounterOpts{Name: name, Help: help}, labels)
	}
	m.events = counter("audit_events_total", "Audit events other than tool calls.", "event")
	m.calls = counter("tool_calls_total", "Tool calls at the gateway.", "server", "decision")
	m.tokens = counter("tokens_issued_total", "Access tokens issued.", "grant")
	m.requests = counter("http_requests_total", "Requests answered.", "route", "code")
	m.latency = m.add.NewHistogramVec(prometheus.HistogramOpts{
		Name: "http_response_seconds", Help: "Time until a reply's header.", Buckets: prometheus.ExponentialBuckets(0.0005, 4, 9),
	}, []string{"route"})
	for _, event := range audit.Types {
		if event != audit.ToolCall {
			m.events.WithLabelValues(event) // so that a rate sees the first one
		}
	}
	return m
}

// Counter adds a count that somebody else keeps.
func (m *Metrics) Counter(name, help string, read func() float64) {
	m.add.NewCounterFunc(prometheus.CounterOpts{Name: name, Help: help}, read)
}

// Gauge adds a level that somebody else keeps.
func (m *Metrics) Gauge(name, help string, read func() float64) {
	m.add.NewGaugeFunc(prometheus.GaugeOpts{Name: name, Help: help}, read)
}

// Count is an audit.Sink.
func (m *Metrics) Count(_ context.Context, e audit.Event) {
	if e.Type == audit.ToolCall {
		m.calls.WithLabelValues(e.Server, e.Decision).Inc()
		return
	}
	if m.events.WithLabelValues(e.Type).Inc(); e.Type == audit.TokenIssued {
		m.tokens.WithLabelValues(e.Detail).Inc()
	}
}

// Handler serves the metrics to whoever brings token.
func (m *Metrics) Handler(token string) http.Handler {
	serve, want := promhttp.HandlerFor(m.registry, promhttp.HandlerOpts{MaxRequestsInFlight: 4}), oauth.Hash(token)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "no-store")
		if scheme, given, _ := strings.Cut(r.Header.Get("Authorization"), " "); !strings.EqualFold(scheme, "Bearer") || !oauth.Equal(oauth.Hash(given), want) {
			w.Header().Set("WWW-Authenticate", `Bearer realm="usher"`)
			http.Error(w, "send metrics.token as a Bearer token", http.StatusUnauthorized)
			return
		}
		serve.ServeHTTP(w, r)
	})
}

// Measure counts next's replies under the pattern by which a ServeMux chose the handler, or else under "gateway".
func (m *Metrics) Measure(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		r.Pattern = "gateway"
		next.ServeHTTP(&measured{ResponseWriter: w, metrics: m, request: r, began: time.Now()}, r)
	})
}

type measured struct {
	http.ResponseWriter
	metrics *Metrics
	request *http.Request
	began   time.Time
	counted bool
}

func (w *measured) WriteHeader(status int) {
	if !w.counted && status >= http.StatusOK {
		route := w.request.Pattern
		if status == http.StatusTemporaryRedirect || status == http.StatusMovedPermanently || route == "" {
			route = "/" // the mux has tidied a path, which it may report as the pattern
		}
		w.counted = true
		w.metrics.requests.WithLabelValues(route, strconv.Itoa(status)).Inc()
		w.metrics.latency.WithLabelValues(route).Observe(time.Since(w.began).Seconds())
	}
	w.ResponseWriter.WriteHeader(status)
}

func (w *measured) Write(p []byte) (int, error) {
	if !w.counted {
		w.WriteHeader(http.StatusOK)
	}
	return w.ResponseWriter.Write(p)
}

// Unwrap serves http.ResponseController.
func (w *measured) Unwrap() http.ResponseWriter { return w.ResponseWriter }
