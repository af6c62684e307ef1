package app

import (
	"context"
	"log/slog"
	"net"

	"github.com/usher-mcp/usher/internal/admin/operator"
	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/auditlog"
	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/store"
	"github.com/usher-mcp/usher/internal/support/safehttp"
)

// Operate opens the data for an operator's command. Close the result.
func Operate(ctx context.Context, cfg *config.Config, log *slog.Logger) (*operator.Service, error) {
	outbound, err := newOutbound(cfg)
	if err != nil {
		return nil, err
	}
	st, err := openStore(ctx, cfg)
	if err != nil {
		return nil, err
	}
	auditLog := auditlog.Start(auditlog.Options{Store: st, Log: log})
	service := newOperator(cfg, st, outbound, auditLog.Record, log)
	service.Flush = auditLog.Close
	return service, nil
}

func newOperator(
	cfg *config.Config, st *store.Store, outbound *safehttp.Guard, sink audit.Sink, log *slog.Logger,
) *operator.Service {
	return &operator.Service{
		Store:       st,
		Redirects:   cfg.RedirectRules(),
		Audit:       sink,
		RemoveHomes: homeRemover(cfg, log),
		Configured:  deploymentOf(cfg),
		Outbound:    outbound,
		LookupTXT:   net.DefaultResolver.LookupTXT,
	}
}
