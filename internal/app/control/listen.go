package control

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"github.com/usher-mcp/usher/internal/store"
)

// Handlers do the work of the commands. They may be called concurrently.
type Handlers struct {
	// Status returns what it has found by the end of ctx.
	Status func(ctx context.Context) (Status, error)
	Reload func() Reload
}

// listener answers for one process.
type listener struct {
	store    *store.Store
	self     store.Process
	handlers Handlers
	log      *slog.Logger

	renewedAt time.Time
	isFailing bool
	working   sync.WaitGroup
}

// Listen records that self runs, and answers its requests until ctx ends. wait returns once the record is gone again.
// While the database is away it keeps trying.
func Listen(ctx context.Context, st *store.Store, self store.Process, h Handlers, log *slog.Logger) (wait func()) {
	l := &listener{store: st, self: self, handlers: h, log: log}
	l.poll(ctx) // before it returns, so that a process that serves is also known
	l.working.Go(func() { l.run(ctx) })
	return l.working.Wait
}

func (l *listener) run(ctx context.Context) {
	for {
		pause := listenEvery
		if l.isFailing {
			pause = time.Second
		}
		select {
		case <-time.After(pause):
			l.poll(ctx)
		case <-ctx.Done():
			l.leave(ctx)
			return
		}
	}
}

// leave deletes the process's row. It does not hold a shutdown up for long, since the row expires anyway.
func (l *listener) leave(ctx context.Context) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Second)
	defer cancel()
	_ = l.store.DeleteProcess(ctx, l.self.ID)
}

// poll logs only the first of several failures in a row.
func (l *listener) poll(ctx context.Context) {
	err := l.renewIfDue(ctx)
	if err == nil {
		err = l.takeRequests(ctx)
	}
	if err != nil && !l.isFailing && ctx.Err() == nil {
		l.log.Warn("cannot answer usher status or usher reload; will keep trying", "error", err.Error())
	}
	l.isFailing = err != nil
}

func (l *listener) renewIfDue(ctx context.Context) error {
	now := time.Now().Round(0) // by the wall clock, which goes on while the machine sleeps
	if now.Sub(l.renewedAt).Abs() < renewEvery {
		return nil
	}
	if err := l.store.PutProcess(ctx, l.self, now.Add(expireAfter)); err != nil {
		return err
	}
	l.renewedAt = now
	return nil
}

func (l *listener) takeRequests(ctx context.Context) error {
	requests, err := l.store.WaitingProcessRequests(ctx, l.self.ID)
	if err != nil {
		return err
	}
	for _, request := range requests {
		err := l.store.TakeProcessRequest(ctx, request.ID)
		if errors.Is(err, store.ErrNotFound) { // the command has given up
			continue
		}
		if err != nil {
			return err
		}
		l.working.Go(func() { l.answer(ctx, request) })
	}
	return nil
}

func (l *listener) answer(ctx context.Context, request store.ProcessRequest) {
	result, err := l.work(ctx, request.Question)
	a := answer[any]{Result: result}
	if err != nil {
		a = answer[any]{Error: err.Error()}
	}
	text, err := json.Marshal(a)
	if err == nil {
		err = l.store.AnswerProcessRequest(context.WithoutCancel(ctx), request.ID, string(text))
	}
	if err != nil {
		l.log.Warn("cannot store the answer to a command", "error", err.Error())
	}
}

func (l *listener) work(ctx context.Context, text string) (result any, err error) {
	var q question
	if err := json.Unmarshal([]byte(text), &q); err != nil {
		return nil, fmt.Errorf("cannot read the request: %w", err)
	}
	switch q.Command {
	case reloadCommand:
		return l.handlers.Reload(), nil
	case statusCommand:
		bounded, cancel := context.WithTimeout(ctx, q.Timeout)
		defer cancel()
		status, err := l.handlers.Status(bounded)
		if ctx.Err() != nil { // the checks were cut short, and say nothing about the servers
			return nil, errors.New("it is shutting down")
		}
		return status, err
	}
	return nil, fmt.Errorf("its version does not know the command %q", q.Command)
}
