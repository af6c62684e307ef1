package control

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/store"
)

var (
	errSilent = errors.New("it does not answer: it has been killed, hangs, or cannot write to the database")
	errExited = errors.New("it has exited")
)

// Reply is what came of asking one process. If Err is set, Result is empty.
type Reply[T any] struct {
	Process store.Process
	Result  T
	Err     error
}

// AskStatus has each process check its servers and providers, for no longer than timeout.
func AskStatus(ctx context.Context, st *store.Store, timeout time.Duration) ([]Reply[Status], error) {
	return askAll[Status](ctx, st, question{Command: statusCommand, Timeout: timeout})
}

// AskReload has each process read its settings again, and waits until it has applied or refused them.
func AskReload(ctx context.Context, st *store.Store) ([]Reply[Reload], error) {
	return askAll[Reload](ctx, st, question{Command: reloadCommand, Timeout: reloadWithin})
}

// askAll returns a reply for each process that may be running, the oldest first.
func askAll[T any](ctx context.Context, st *store.Store, q question) ([]Reply[T], error) {
	processes, err := st.Processes(ctx)
	if err != nil {
		return nil, fmt.Errorf("cannot ask through the database: %w", err)
	}
	slices.SortFunc(processes, func(a, b store.Process) int { return a.StartedAt.Compare(b.StartedAt) })
	replies := make([]Reply[T], len(processes))
	var asking sync.WaitGroup
	for i, p := range processes {
		asking.Go(func() {
			result, err := ask[T](ctx, st, p, q)
			replies[i] = Reply[T]{Process: p, Result: result, Err: err}
		})
	}
	asking.Wait()
	return withoutEnded(replies), ctx.Err()
}

// withoutEnded leaves out each process that has exited, and each silent one whose address another has taken.
// The address alone proves nothing, because replicas in containers may have the same.
func withoutEnded[T any](replies []Reply[T]) (running []Reply[T]) {
	for _, r := range replies {
		isSuccessor := func(other Reply[T]) bool { return replaces(other.Process, r.Process) }
		isReplaced := errors.Is(r.Err, errSilent) && slices.ContainsFunc(replies, isSuccessor)
		if !isReplaced && !errors.Is(r.Err, errExited) {
			running = append(running, r)
		}
	}
	return running
}

func ask[T any](ctx context.Context, st *store.Store, p store.Process, q question) (result T, err error) {
	if hasExited(p) {
		return result, errExited
	}
	text, err := json.Marshal(q)
	if err != nil {
		return result, err
	}
	request := store.ProcessRequest{ID: oauth.NewSecret(), ProcessID: p.ID, Question: string(text)}
	deadline := time.Now().Add(takeWithin + q.Timeout)
	if err := st.AddProcessRequest(ctx, request, deadline.Add(expireAfter)); err != nil {
		return result, err
	}
	defer func() { _ = st.DeleteProcessRequest(context.WithoutCancel(ctx), request.ID) }() // or else it expires

	stored, err := awaitAnswer(ctx, st, p, request.ID, deadline)
	if err != nil {
		return result, err
	}
	var a answer[T]
	if err := json.Unmarshal([]byte(stored), &a); err != nil {
		return result, fmt.Errorf("cannot read its answer; use the same version of usher: %w", err)
	}
	if a.Error != "" {
		return result, errors.New(a.Error)
	}
	return a.Result, nil
}

func awaitAnswer(ctx context.Context, st *store.Store, p store.Process, id string, deadline time.Time) (string, error) {
	tooLateToBegin := time.After(takeWithin)
	tooLateToFinish := time.After(time.Until(deadline))
	for {
		select {
		case <-ctx.Done():
			return "", ctx.Err()
		case <-tooLateToFinish:
			return "", errors.New("it began, but has not finished; see its log")
		case <-tooLateToBegin:
			err := st.TakeProcessRequest(ctx, id)
			if err == nil {
				return "", errSilent
			}
			if !errors.Is(err, store.ErrNotFound) {
				return "", err
			}
		case <-time.After(awaitEvery):
		}
		request, err := st.ProcessRequest(ctx, id)
		if err != nil || request.Answer != "" {
			return request.Answer, err
		}
		if hasExited(p) {
			return "", errExited
		}
	}
}
