// Package metrics counts for Prometheus. No label holds text that a caller chose. Call New.
package metrics

import (
	"context"
	"net/http"
	"strings"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/oauth"
)

// Metrics is one process's registry.
type Metrics struct {
	registry *prometheus.Registry
	factory  promauto.Factory // registers each metric that it makes, with the prefix usher_

	events   *prometheus.CounterVec
	calls    *prometheus.CounterVec
	outcomes *prometheus.CounterVec
	callTime *prometheus.HistogramVec
	tokens   *prometheus.CounterVec
	requests *prometheus.CounterVec
	latency  *prometheus.HistogramVec
}

// New returns the metrics of the process, with no events yet.
func New() *Metrics {
	m := &Metrics{registry: prometheus.NewRegistry()}
	m.registry.MustRegister(collectors.NewGoCollector())
	m.registry.MustRegister(collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	m.factory = promauto.With(prometheus.WrapRegistererWithPrefix("usher_", m.registry))
	counter := func(name, help string, labels ...string) *prometheus.CounterVec {
		return m.factory.NewCounterVec(prometheus.CounterOpts{Name: name, Help: help}, labels)
	}
	m.events = counter("audit_events_total", "Audit events other than tool calls.", "event")
	m.calls = counter("tool_calls_total", "Tool calls at the gateway.", "server", "decision")
	m.outcomes = counter("tool_call_outcomes_total", "Tool calls that have ended.", "server", "tool", "outcome")
	m.callTime = m.factory.NewHistogramVec(prometheus.HistogramOpts{
		Name:    "tool_call_duration_seconds",
		Help:    "Time from sending a tool call to its end.",
		Buckets: prometheus.ExponentialBuckets(0.001, 4, 10),
	}, []string{"server", "tool"})
	m.tokens = counter("tokens_issued_total", "Access tokens issued.", "grant")
	m.requests = counter("http_requests_total", "Requests answered.", "route", "code")
	m.latency = m.factory.NewHistogramVec(prometheus.HistogramOpts{
		Name:    "http_response_seconds",
		Help:    "Time until a reply's header.",
		Buckets: prometheus.ExponentialBuckets(0.0005, 4, 9),
	}, []string{"route"})
	// Start each count at zero, or else Prometheus would not see the first event as an increase.
	for _, event := range audit.Types {
		if event != audit.ToolCall {
			m.events.WithLabelValues(event)
		}
	}
	return m
}

// Counter adds a count that is kept elsewhere. read is called at each scrape.
func (m *Metrics) Counter(name, help string, read func() float64) {
	m.factory.NewCounterFunc(prometheus.CounterOpts{Name: name, Help: help}, read)
}

// Gauge adds a level that is kept elsewhere. read is called at each scrape.
func (m *Metrics) Gauge(name, help string, read func() float64) {
	m.factory.NewGaugeFunc(prometheus.GaugeOpts{Name: name, Help: help}, read)
}

// Count counts an audit event. It is an audit.Sink.
func (m *Metrics) Count(_ context.Context, e audit.Event) {
	if e.Type == audit.ToolCall {
		m.calls.WithLabelValues(e.Server, e.Decision).Inc()
		return
	}
	m.events.WithLabelValues(e.Type).Inc()
	if e.Type == audit.TokenIssued {
		m.tokens.WithLabelValues(e.Detail).Inc() // the detail of this event is the grant type
	}
}

// CountEnding counts a tool call that has ended. tool must be one that the server lists, or else empty.
func (m *Metrics) CountEnding(server, tool string, ending audit.Ending) {
	m.outcomes.WithLabelValues(server, tool, ending.Outcome).Inc()
	m.callTime.WithLabelValues(server, tool).Observe(ending.Duration.Seconds())
}

// Handler serves the metrics to whoever brings token.
func (m *Metrics) Handler(token string) http.Handler {
	serve := promhttp.HandlerFor(m.registry, promhttp.HandlerOpts{MaxRequestsInFlight: 4})
	tokenHash := oauth.Hash(token)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "no-store")
		scheme, given, _ := strings.Cut(r.Header.Get("Authorization"), " ")
		if !strings.EqualFold(scheme, "Bearer") || !oauth.Equal(oauth.Hash(given), tokenHash) {
			w.Header().Set("WWW-Authenticate", `Bearer realm="usher"`)
			http.Error(w, "send metrics.token as a Bearer token", http.StatusUnauthorized)
			return
		}
		serve.ServeHTTP(w, r)
	})
}
