package app

import (
	"context"
	"net/http"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/auditlog"
	"github.com/usher-mcp/usher/internal/auditlog/metrics"
	"github.com/usher-mcp/usher/internal/authserver/cimd"
	"github.com/usher-mcp/usher/internal/support/limit"
	"github.com/usher-mcp/usher/internal/web/route"
)

// startAudit sets up where events go.
func (a *App) startAudit(o Options) {
	a.trail = auditlog.Start(auditlog.Options{Store: a.store, Log: a.log, Lines: o.AuditLines, Retention: a.cfg.Audit.Retention})
	if a.observers = o.Audit; a.cfg.Metrics.Token != "" {
		a.metrics = metrics.New()
		a.observers = audit.Sink(a.metrics.Count).And(o.Audit)
	}
	a.audit = audit.Sink(a.trail.Record).And(a.observers)
}

// confirm records e, or fails if it cannot be stored now.
func (a *App) confirm(ctx context.Context, e audit.Event) error {
	e = audit.Stamp(ctx, e)
	err := a.trail.Confirm(ctx, e)
	if err == nil && a.observers != nil {
		a.observers(ctx, e)
	}
	return err
}

// measured mounts /metrics and counts next's replies, if the settings ask for that.
func (a *App) measured(rt *route.Router, next http.Handler) http.Handler {
	m := a.metrics
	if m == nil {
		return next
	}
	m.Counter("audit_events_omitted_total", "Audit events that were counted in place of being kept.", func() float64 { return float64(a.trail.Lost()) })
	m.Gauge("gateway_requests_in_flight", "Calls and streams that a backend is working on.", func() float64 { return float64(a.gateway.InFlight()) })
	m.Gauge("store_writable", "1 while the database takes writes, otherwise 0.", func() float64 {
		if a.store.Writable() {
			return 1
		}
		return 0
	})
	if a.documents != nil {
		for name, of := range map[string]func(cimd.Counters) float64{
			"hits":      func(c cimd.Counters) float64 { return float64(c.Hits) },
			"misses":    func(c cimd.Counters) float64 { return float64(c.Misses) },
			"evictions": func(c cimd.Counters) float64 { return float64(c.Evictions) },
			"fetches":   func(c cimd.Counters) float64 { return float64(c.Fetches) },
			"failures":  func(c cimd.Counters) float64 { return float64(c.Failures) },
		} {
			m.Counter("client_metadata_"+name+"_total", "The "+name+" of the cache of client metadata documents.", func() float64 { return of(a.documents.Counters()) })
		}
	}
	rt.Plain("/metrics", limit.Metrics, m.Handler(a.cfg.Metrics.Token))
	return m.Measure(next)
}
