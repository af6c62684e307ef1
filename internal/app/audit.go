package app

import (
	"context"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/auditlog"
	"github.com/usher-mcp/usher/internal/auditlog/metrics"
)

// startAudit sets up where events go: to the audit log, to the metrics if they are configured, and to o.Audit.
func (a *App) startAudit(o Options) {
	a.auditLog = auditlog.Start(auditlog.Options{
		Store:     a.store,
		Log:       a.log,
		Lines:     o.AuditLines,
		Retention: a.cfg.Audit.Retention,
	})
	a.observers = o.Audit
	if a.cfg.Metrics.Token != "" {
		a.metrics = metrics.New()
		a.observers = audit.Sink(a.metrics.Count).And(o.Audit)
	}
	a.audit = audit.Sink(a.auditLog.Record).And(a.observers)
}

// auditDurably records an event, or fails if it cannot be stored now. The observers see only an event that was stored.
func (a *App) auditDurably(ctx context.Context, event audit.Event) error {
	event = audit.Stamp(ctx, event)
	if err := a.auditLog.RecordDurably(ctx, event); err != nil {
		return err
	}
	if a.observers != nil {
		a.observers(ctx, event)
	}
	return nil
}
