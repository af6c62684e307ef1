package app

import (
	"context"
	"fmt"
	"os"
	"strings"
	"sync"

	"github.com/usher-mcp/usher/internal/app/control"
	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/store"
)

// AnswerCommands answers `usher status` and `usher reload`, and reloads at each of the signals, until ctx ends.
// load reads the settings anew. Call stop before Close.
func (a *App) AnswerCommands(
	ctx context.Context, version string, load func() (*config.Config, error), signals <-chan os.Signal,
) (stop func()) {
	ctx, cancel := context.WithCancel(ctx)
	var reading sync.Mutex // so that an earlier reading of the file never replaces a later one
	reload := func() control.Reload {
		reading.Lock()
		defer reading.Unlock()
		return a.reloadFrom(ctx, load)
	}
	var running sync.WaitGroup
	running.Go(func() {
		for {
			select {
			case <-ctx.Done():
				return
			case <-signals:
				reload()
			}
		}
	})
	handlers := control.Handlers{Status: a.status, Reload: reload}
	running.Go(control.Listen(ctx, a.store, control.ThisProcess(a.Config(), version), handlers, a.log))
	return func() {
		cancel()
		running.Wait()
	}
}

// reloadFrom puts the settings that load returns in force, or logs why not.
func (a *App) reloadFrom(ctx context.Context, load func() (*config.Config, error)) control.Reload {
	next, err := load()
	if err != nil {
		return a.refuseReload(err)
	}
	changes, err := a.Reconfigure(ctx, next)
	if err != nil {
		return a.refuseReload(next.Secrets().HideInError(err))
	}
	return control.Reload{Changes: changes, NoFile: next.File == ""}
}

func (a *App) refuseReload(err error) control.Reload {
	why := a.Config().Secrets().Hide(err.Error())
	a.log.Error("reload failed; the old settings stay in force", "error", why)
	return control.Reload{Refused: strings.Split(why, "\n")}
}

// OpenToAsk opens the database through which a command reaches the running processes.
// It never migrates it, because an earlier version may be serving from it.
func OpenToAsk(ctx context.Context, cfg *config.Config) (*store.Store, error) {
	if err := store.CheckExists(ctx, dsnOf(cfg)); err != nil {
		return nil, explainMissing(err)
	}
	isEarlier, err := store.NeedsMigration(ctx, dsnOf(cfg))
	if err != nil {
		return nil, err
	}
	if isEarlier {
		return nil, fmt.Errorf("this version of Usher has not yet been started on %s; restart `usher serve`",
			DatabaseName(cfg))
	}
	return store.Open(ctx, dsnOf(cfg))
}
