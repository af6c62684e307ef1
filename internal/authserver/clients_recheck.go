package authserver

import (
	"context"
	"errors"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/usher-mcp/usher/internal/authserver/cimd"
	"github.com/usher-mcp/usher/internal/keys"
	"github.com/usher-mcp/usher/internal/store"
)

const (
	recheckEvery        = time.Minute
	maxParallelRechecks = 16
)

// documentRechecker does the work of Server.RecheckDocuments.
type documentRechecker struct {
	keys      *keys.Ring
	store     *store.Store
	documents *cimd.Resolver // nil if metadata documents are turned off
	clients   *clientDirectory

	lastRun time.Time
}

func (b *builder) documentRechecker() *documentRechecker {
	return &documentRechecker{
		keys:      b.Keys,
		store:     b.Store,
		documents: b.Documents,
		clients:   b.clients,
	}
}

// recheckAll rechecks each client that may still hold an access token, unless it has done so within recheckEvery.
func (c *documentRechecker) recheckAll(ctx context.Context) error {
	if time.Since(c.lastRun) < recheckEvery {
		return nil
	}
	c.lastRun = time.Now()
	longestTokenTTL, err := c.keys.LongestTokenTTL(ctx)
	if err != nil {
		return err
	}
	ids, err := c.store.DocumentClientsInUse(ctx, time.Now().Add(-longestTokenTTL))
	if err != nil {
		return err
	}
	var checks errgroup.Group
	checks.SetLimit(maxParallelRechecks)
	for _, id := range ids {
		checks.Go(func() error {
			err := c.recheck(ctx, id)
			if errors.Is(err, store.ErrNotFound) || errors.Is(err, cimd.ErrUnavailable) {
				return nil // The trouble is the client's own, and the audit log has it.
			}
			return err
		})
	}
	return checks.Wait()
}

func (c *documentRechecker) recheck(ctx context.Context, id string) error {
	client, err := c.store.Client(ctx, id)
	if err != nil {
		return err
	}
	if client.Source != store.SourceDocument || client.Withdrawn() {
		return nil
	}
	if c.documents == nil {
		return c.clients.withdraw(ctx, id) // The settings have turned documents off.
	}
	if err := c.documents.Check(ctx, id); err != nil {
		return c.clients.withdraw(ctx, id) // The settings bar this document.
	}
	if !c.documents.Due(id) {
		return nil
	}
	_, err = c.clients.loadFromDocument(ctx, id) // It withdraws the client if the document has gone.
	return err
}
