package app

import "github.com/usher-mcp/usher/internal/audit"

// toolCallCounter returns nil unless metrics are configured.
func (a *App) toolCallCounter() func(server, tool string, ending audit.Ending) {
	if a.metrics == nil {
		return nil
	}
	return a.metrics.CountEnding
}

// registerMetrics adds the metrics that are read from Usher's parts. The others are counted from events and replies.
func (a *App) registerMetrics() {
	a.metrics.Counter("audit_events_omitted_total", "Audit events that were counted in place of being kept.",
		func() float64 { return float64(a.auditLog.Lost()) })
	a.metrics.Gauge("gateway_requests_in_flight", "Calls and streams that a backend is working on.",
		func() float64 { return float64(a.gateway.InFlight()) })
	a.metrics.Gauge("store_writable", "1 while the database takes writes, otherwise 0.", func() float64 {
		if a.store.Writable() {
			return 1
		}
		return 0
	})
	if a.documents != nil {
		a.registerDocumentMetrics()
	}
}

func (a *App) registerDocumentMetrics() {
	counter := func(name string, read func() float64) {
		help := "The " + name + " of the cache of client metadata documents."
		a.metrics.Counter("client_metadata_"+name+"_total", help, read)
	}
	counter("hits", func() float64 { return float64(a.documents.Counters().Hits) })
	counter("misses", func() float64 { return float64(a.documents.Counters().Misses) })
	counter("evictions", func() float64 { return float64(a.documents.Counters().Evictions) })
	counter("fetches", func() float64 { return float64(a.documents.Counters().Fetches) })
	counter("failures", func() float64 { return float64(a.documents.Counters().Failures) })
}
