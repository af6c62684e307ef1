package cli

import (
	"context"
	"io"
	"log/slog"
	"os"
	"sync"
	"time"

	"github.com/spf13/cobra"

	"github.com/usher-mcp/usher/internal/store"
)

// Work that takes less than firstProgress shows none. A file gets fewer lines than a terminal.
const (
	firstProgress      = time.Second
	progressAtTerminal = 2 * time.Second
	progressElsewhere  = 10 * time.Second
)

// progressLog logs how far a backup or a restore has come.
type progressLog struct {
	log    *slog.Logger
	backup *os.File // what a restore reads; nil for a backup or a pipe

	mu     sync.Mutex
	latest store.Progress
}

// showProgress logs the progress of the work that is done with the context that it returns, until stop is called.
func showProgress(ctx context.Context, cmd *cobra.Command, backup *os.File) (_ context.Context, stop func()) {
	p := &progressLog{log: newLog(cmd), backup: backup}
	interval := progressElsewhere
	if isTerminal(cmd.ErrOrStderr()) {
		interval = progressAtTerminal
	}
	stopped := make(chan struct{})
	var running sync.WaitGroup
	running.Go(func() {
		for pause := firstProgress; ; pause = interval {
			select {
			case <-stopped:
				return
			case <-time.After(pause):
				p.write()
			}
		}
	})
	return store.WithProgress(ctx, p.note), func() {
		close(stopped)
		running.Wait()
	}
}

func (p *progressLog) note(latest store.Progress) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.latest = latest
}

func (p *progressLog) write() {
	p.mu.Lock()
	latest := p.latest
	p.mu.Unlock()
	done, total := latest.Rows, latest.Total
	if latest.Step == store.Unpacking {
		done, total = positionIn(p.backup)
	}
	switch {
	case latest.Step == "":
		p.log.Info("opening the database")
	case latest.Step == store.Checking:
		p.log.Info(string(latest.Step))
	case total == 0:
		p.log.Info(string(latest.Step), "rows", latest.Rows)
	default:
		p.log.Info(string(latest.Step), "rows", latest.Rows, "percent", 100*done/total)
	}
}

// positionIn returns how much of a file has been read, and its size. Both are zero if they are unknown.
func positionIn(file *os.File) (offset, size int64) {
	if file == nil {
		return 0, 0
	}
	offset, seekErr := file.Seek(0, io.SeekCurrent)
	info, statErr := file.Stat()
	if seekErr != nil || statErr != nil {
		return 0, 0
	}
	return offset, info.Size()
}
