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

// noteLastUse returns a Sink that stores when a grant called a tool: once a minute at most, and off the request's path.
func (a *App) noteLastUse() audit.Sink {
	noted := otter.Must(&otter.Options[string, time.Time]{MaximumSize: 100_000})
	writers := make(chan struct{}, 4)
	return func(ctx context.Context, e audit.Event) {
		id := grants.StoredGrant(e.Grant)
		if e.Type != audit.ToolCall || id == "" {
			return
		}
		at := e.Time
		if last, _ := noted.GetIfPresent(id); at.Sub(last) < time.Minute {
			return
		}
		select {
		case writers <- struct{}{}:
		default:
			return // the store is busy; the grant's next call tries again
		}
		noted.Set(id, at)
		a.chores.Go(func() {
			defer func() { <-writers }()
			err := a.store.UpdateGrant(context.WithoutCancel(ctx), id, func(g *store.Grant) { g.CalledAt = at })
			if err != nil && !errors.Is(err, store.ErrNotFound) {
				a.log.Warn("cannot note a grant's last use", "error", err.Error())
			}
		})
	}
}
