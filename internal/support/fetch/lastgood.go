package fetch

import (
	"context"
	"sync/atomic"
	"time"

	"golang.org/x/sync/singleflight"
	"golang.org/x/time/rate"
)

// LastGood holds the last value that was fetched successfully, and shares one fetch among all who ask for a new
// value at the same time. Its user decides when a value is too old. It is safe for concurrent use.
type LastGood[T any] struct {
	// Fetch gets a new value. Its context is never cancelled, so it must bound its own time.
	Fetch func(context.Context) (T, error)
	// Limiter bounds the rate of fetches: a refresh that it refuses changes nothing. It may be nil.
	Limiter *rate.Limiter

	fetches singleflight.Group
	state   atomic.Pointer[State[T]]
}

// State is the outcome of the fetches so far.
type State[T any] struct {
	Value     T // the zero value until a fetch succeeds
	FetchedAt time.Time

	Err      error // of the latest fetch, if that failed
	FailedAt time.Time
}

// State returns what is known, without a fetch.
func (l *LastGood[T]) State() State[T] {
	if state := l.state.Load(); state != nil {
		return *state
	}
	return State[T]{}
}

// Refresh starts a fetch or joins the one that is under way, and returns the state after it. The only error is
// that of ctx, and the fetch then goes on for the other callers. An error of the fetch is in the state.
func (l *LastGood[T]) Refresh(ctx context.Context) (State[T], error) {
	select {
	case <-l.start(ctx):
		return l.State(), nil
	case <-ctx.Done():
		return State[T]{}, ctx.Err()
	}
}

// RefreshInBackground is Refresh without the wait.
func (l *LastGood[T]) RefreshInBackground(ctx context.Context) { l.start(ctx) }

func (l *LastGood[T]) start(ctx context.Context) <-chan singleflight.Result {
	return l.fetches.DoChan("", func() (any, error) {
		l.update(context.WithoutCancel(ctx))
		return nil, nil
	})
}

func (l *LastGood[T]) update(ctx context.Context) {
	if l.Limiter != nil && !l.Limiter.Allow() {
		return
	}
	value, err := l.Fetch(ctx)
	if err != nil {
		state := l.State()
		state.Err = err
		state.FailedAt = time.Now()
		l.state.Store(&state)
		return
	}
	l.state.Store(&State[T]{Value: value, FetchedAt: time.Now()})
}
