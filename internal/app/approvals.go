package app

import (
	"context"

	"github.com/usher-mcp/usher/internal/admin/operator"
	"github.com/usher-mcp/usher/internal/approval"
	"github.com/usher-mcp/usher/internal/config"
)

// setUpApprovals makes the service that holds calls, and its webhook, which startChores starts.
func (a *App) setUpApprovals() {
	address := func() string { return a.servers.Config().Gateway.ApprovalWebhook }
	a.webhook = approval.NewWebhook(address, a.outbound, a.log)
	a.approvals = approval.New(approval.Options{
		URL:     a.cfg.URL,
		Store:   a.store,
		Root:    a.root,
		Audit:   a.audit,
		Webhook: a.webhook,
	})
}

// Approvals opens the held calls for an operator's command.
func Approvals(ctx context.Context, cfg *config.Config, service *operator.Service) (*approval.Service, error) {
	if err := requireKeys(ctx, cfg, service.Store); err != nil {
		return nil, err
	}
	root, err := openRoot(ctx, cfg, service.Store)
	if err != nil {
		return nil, err
	}
	deployment, err := service.Store.Deployment(ctx) // it has the URL that the running server uses
	if err != nil {
		return nil, err
	}
	options := approval.Options{URL: deployment.Issuer, Store: service.Store, Root: root, Audit: service.Audit}
	return approval.New(options), nil
}
