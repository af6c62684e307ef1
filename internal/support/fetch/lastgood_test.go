package fetch

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"golang.org/x/time/rate"
)

func TestAFailureKeepsTheLastGoodValue(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		down := errors.New("down")
		start := time.Now()
		second := func(n time.Duration) time.Time { return start.Add(n * time.Second) }
		var l LastGood[string]
		for _, step := range []struct {
			value string
			err   error
			want  State[string]
		}{
			{"junk", down, State[string]{Err: down, FailedAt: second(0)}},
			{"a", nil, State[string]{Value: "a", FetchedAt: second(1)}},
			{"junk", down, State[string]{Value: "a", FetchedAt: second(1), Err: down, FailedAt: second(2)}},
			{"b", nil, State[string]{Value: "b", FetchedAt: second(3)}},
		} {
			l.Fetch = func(context.Context) (string, error) { return step.value, step.err }
			if got, err := l.Refresh(t.Context()); got != step.want || err != nil {
				t.Errorf("got %+v and %v, want %+v", got, err, step.want)
			}
			time.Sleep(time.Second)
		}
	})
}

func TestAFetchIsSharedAndOutlivesItsCaller(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		fetches := 0
		l := LastGood[int]{Fetch: func(ctx context.Context) (int, error) {
			fetches++
			time.Sleep(time.Minute)
			return fetches, ctx.Err()
		}}
		impatient, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		if _, err := l.Refresh(impatient); !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("the caller that left got %v", err)
		}
		if got, err := l.Refresh(t.Context()); got.Value != 1 || got.Err != nil || err != nil {
			t.Errorf("the caller that stayed got %+v and %v", got, err)
		}
	})
}

func TestTheLimiterBoundsTheFetches(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		fetches := 0
		l := LastGood[int]{
			Fetch: func(context.Context) (int, error) {
				fetches++
				return fetches, nil
			},
			Limiter: rate.NewLimiter(rate.Every(time.Hour), 2),
		}
		for range 5 {
			l.RefreshInBackground(t.Context())
			synctest.Wait()
		}
		if got := l.State(); got.Value != 2 || got.Err != nil {
			t.Errorf("got %+v", got)
		}
	})
}
