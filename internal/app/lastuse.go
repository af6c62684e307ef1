package app

import (
	"context"
	"errors"
	"time"

	"github.com/maypok86/otter/v2"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/grants"
	"github.com/usher-mcp/usher/internal/store"
)

const (
	lastUseEvery      = time.Minute
	maxLastUseWriters = 4
	maxLastUseGrants  = 100_000 // how many grants' latest writes are remembered
)

// newLastUseSink returns a Sink that stores when a grant has last called a tool.
func (a *App) newLastUseSink() audit.Sink {
	return func(ctx context.Context, event audit.Event) {
		grantID := grants.StoredGrant(event.Grant)
		if event.Type == audit.ToolCall && grantID != "" {
			a.grants.NoteUse(ctx, grantID, event.Time)
		}
	}
}

// newLastUseWriter returns the function that stores when a grant was last used. It writes at most once in
// lastUseEvery for each grant, and in the background, so that no call waits for it.
func (a *App) newLastUseWriter() func(ctx context.Context, grantID string, calledAt time.Time) {
	lastWritten := otter.Must(&otter.Options[string, time.Time]{MaximumSize: maxLastUseGrants})
	writerSlots := make(chan struct{}, maxLastUseWriters)
	return func(ctx context.Context, grantID string, calledAt time.Time) {
		previous, _ := lastWritten.GetIfPresent(grantID)
		if calledAt.Sub(previous) < lastUseEvery {
			return
		}
		select {
		case writerSlots <- struct{}{}:
		default:
			return // The store is busy. The grant's next call tries again.
		}
		lastWritten.Set(grantID, calledAt)
		a.background.Go(func() {
			defer func() { <-writerSlots }()
			a.storeLastUse(context.WithoutCancel(ctx), grantID, calledAt)
		})
	}
}

func (a *App) storeLastUse(ctx context.Context, grantID string, calledAt time.Time) {
	err := a.store.UpdateGrant(ctx, grantID, func(grant *store.Grant) { grant.CalledAt = calledAt })
	if err != nil && !errors.Is(err, store.ErrNotFound) {
		a.log.Warn("cannot note a grant's last use", "error", err.Error())
	}
}
