package app

import (
	"context"
	"time"
)

// choreEvery is short because the store's sweep also erases the sealed successors of spent refresh tokens.
const choreEvery = 5 * time.Second

// startChores starts the periodic work, which goes on until ctx ends.
func (a *App) startChores(ctx context.Context) {
	start := func(what string, chore func(context.Context) error) {
		a.background.Go(func() { a.repeat(ctx, what, chore) })
	}
	start("sweep expired rows", a.store.Sweep)
	start("rotate the signing keys", a.keys.Maintain)
	start("delete the homes of deleted users", a.sandboxes.Homes.Sweep)
	start("check client metadata documents", a.authserver.RecheckDocuments)
	a.background.Go(func() { a.webhook.Run(ctx) })
	a.watchRules(ctx)
}

// repeat runs chore until ctx ends. Of several failures in a row it logs only the first.
func (a *App) repeat(ctx context.Context, what string, chore func(context.Context) error) {
	ticker := time.NewTicker(choreEvery)
	defer ticker.Stop()
	failedLastTime := false
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		err := chore(ctx)
		if err != nil && !failedLastTime && ctx.Err() == nil {
			a.log.Error("cannot "+what+"; will keep trying", "error", err.Error())
		}
		failedLastTime = err != nil
	}
}
