package merge

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"time"

	"github.com/usher-mcp/usher/internal/gateway/backend"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/store"
)

const (
	// rowGrace is how long a row outlasts its session's end or idleness. Until then, a process that has used the
	// session can still release what the row names.
	rowGrace = time.Hour
	// maxUpdateAttempts bounds the races that one change may lose to other replicas.
	maxUpdateAttempts = 20
)

var errRowsFull = func() error {
	refusal := oauth.TooManyRequests(time.Minute)
	refusal.Description = "this account's sessions store too much; end some, or some of their subscriptions"
	return refusal
}()

// state is what every replica must know of a session. The JSON names are a stored format.
type state struct {
	Ended       bool                   `json:"ended,omitempty"`
	Connections map[string]*connection `json:"connections,omitempty"` // by prefix
	LogLevel    string                 `json:"log_level,omitempty"`
	// Subscriptions leads from a resource's merged URI to the URI by which the client has subscribed to it.
	Subscriptions map[string]string `json:"subscriptions,omitempty"`
	// Stream is the tag by which replicas agree on who listens to the members. Without replicas it is empty.
	Stream string `json:"stream,omitempty"`

	// These are replaced and never written to, so a clone shares them.
	Cancellations []string `json:"cancellations,omitempty"` // the latest, for calls that other replicas have
	ClientTasks   []string `json:"client_tasks,omitempty"`  // that the client runs for members, as mergedID has them
}

// clone returns a copy whose maps can be written to.
func (st *state) clone() *state {
	next := *st
	next.Connections = map[string]*connection{}
	next.Subscriptions = map[string]string{}
	maps.Copy(next.Connections, st.Connections)
	maps.Copy(next.Subscriptions, st.Subscriptions)
	return &next
}

// update stores a change of the state, unless change fails. If another replica was faster, change is called again
// with the newer state. It returns backend.ErrNoSession if the session has ended.
func (s *session) update(ctx context.Context, change func(*state) error) error {
	s.storing.Lock()
	defer s.storing.Unlock()
	for range maxUpdateAttempts {
		next := s.current().clone()
		if next.Ended {
			return backend.ErrNoSession
		}
		if err := change(next); err != nil {
			return err
		}
		err := s.writeRow(ctx, next)
		if !errors.Is(err, store.ErrExists) {
			return err
		}
		if err := s.readRow(ctx); err != nil {
			return err
		}
	}
	return errors.New("other replicas keep changing the session")
}

// refresh reads the row, unless that was done after since. It returns backend.ErrNoSession if the session has ended.
func (s *session) refresh(ctx context.Context, since time.Time) error {
	if !s.wasReadAfter(since) {
		if err := s.readRowOnce(ctx, since); err != nil {
			return err
		}
	}
	if s.current().Ended {
		return backend.ErrNoSession
	}
	return nil
}

// catchUp learns what other replicas have stored up to now.
func (s *session) catchUp(ctx context.Context) error {
	if !s.merge.config.Replicated {
		return nil
	}
	return s.refresh(ctx, time.Now())
}

func (s *session) wasReadAfter(since time.Time) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.readAt.After(since)
}

// readRowOnce lets the requests that have waited for one reading share it.
func (s *session) readRowOnce(ctx context.Context, since time.Time) error {
	s.storing.Lock()
	defer s.storing.Unlock()
	if s.wasReadAfter(since) {
		return nil
	}
	return s.readRow(ctx)
}

// readRow needs s.storing.
func (s *session) readRow(ctx context.Context) error {
	began := time.Now()
	config := s.merge.config
	row, err := config.Store.MergeSession(ctx, s.id)
	if err != nil && !errors.Is(err, store.ErrNotFound) {
		return fmt.Errorf("reading a session of the merge: %w", err)
	}
	// A row that is missing, or does not open, counts as empty: the members' sessions are opened again.
	stored := new(state)
	plain, err := config.Key.Open(row.Sealed, s.id)
	if err == nil && json.Unmarshal(plain, stored) != nil {
		stored = new(state)
	}
	s.setState(stored, row.Version, began)
	return nil
}

// writeRow needs s.storing. It returns store.ErrExists if the row has changed since it was read.
func (s *session) writeRow(ctx context.Context, next *state) error {
	config := s.merge.config
	now := time.Now()
	expires := s.merge.rowExpiry(now)
	if next.Ended {
		expires = now.Add(rowGrace)
	}
	plain, _ := json.Marshal(next) // strings and booleans always encode
	row := store.MergeSession{
		ID:      s.id,
		Account: s.key.owner.User,
		Version: oauth.NewID(),
		Sealed:  config.Key.Seal(plain, s.id),
	}
	err := config.Store.PutMergeSession(ctx, row, s.rowVersion(), expires)
	if errors.Is(err, store.ErrMergeSessionsFull) {
		return errRowsFull
	}
	if err != nil {
		return fmt.Errorf("storing a session of the merge: %w", err)
	}
	s.setState(next, row.Version, now)
	s.noteStoredUse(now)
	return nil
}

// rowExpiry returns when the row of a session expires that was last used at usedAt.
func (b *Backend) rowExpiry(usedAt time.Time) time.Time {
	return usedAt.Add(b.idleTimeout() + rowGrace)
}

func (s *session) rowVersion() string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.version
}

func (s *session) setState(next *state, version string, asOf time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.readAt = asOf
	if version == s.version {
		return
	}
	for prefix, c := range next.Connections {
		if known := s.state.Connections[prefix]; known != nil && known.Tag == c.Tag {
			next.Connections[prefix] = known // so that a connection can be compared by its pointer
		}
	}
	s.state = next
	s.version = version
	s.noteChange()
}
