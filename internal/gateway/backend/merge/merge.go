// Package merge is the backend that offers several servers as one. Call New.
//
// It decides nothing about permissions: backend.Member takes each request through that member's own rules. Toward the
// client it is an MCP server, and toward each member an MCP client.
//
//   - dispatch.go, request.go: which request goes where.
//   - handshake.go, lists.go, fetch.go, overdue.go, last_good.go: what the merge answers itself.
//   - session.go, state.go, sessions.go, release.go: a client's session, its row in the store, and its end.
//   - connect.go, connection.go, ask.go, httpsse.go: a member's session behind it, on any revision and transport.
//   - forward.go, route.go, place_uri.go, call*.go, failure.go, cancel.go: a request to one member, and its reply.
//   - translate.go, results.go, ids.go, crossing.go: a member's messages as the client gets them.
//   - client_messages.go, client_tasks.go, tasks.go: a client's answers and notifications, and tasks.
//   - stream.go, listen.go, subscribe.go, pace.go: a client's streams, and what it asks to be told on them.
//   - watcher.go, reconcile.go, attachment.go, member_stream.go, counted.go, stream_claim.go: the members' streams.
//   - news.go, deliver.go, backlog.go: the way from the one to the other.
//   - gaps.go, probe_gate.go, link.go, sign_in.go: members that are down or not linked, and their return.
package merge

import (
	"context"
	"log/slog"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/usher-mcp/usher/internal/gateway/backend"
	"github.com/usher-mcp/usher/internal/keys"
	"github.com/usher-mcp/usher/internal/store"
)

// Config describes one merge. Its members come with each request, so that a reload keeps the Backend and its sessions.
type Config struct {
	Resource   string
	Settings   func() Settings // as they are now
	Store      *store.Store
	Key        keys.Secret // seals the stored sessions; the same on every replica
	Replicated bool        // other processes may serve the same sessions
	Log        *slog.Logger
}

// Settings is what a reload may change, besides the members.
type Settings struct {
	Name        string
	IdleTimeout time.Duration
}

// Backend is a merge as a backend.Backend.
type Backend struct {
	backend.InProcess
	config   Config
	sessions sessionTable
	lastGood *lastGoodLists
	overdue  overdueFetches
	probes   *probeGate
	pace     subscriptionPace

	createdAt time.Time

	logOutage rate.Sometimes

	ctx     context.Context // ends when the Backend is retired or closed
	retire  context.CancelFunc
	start   func() // may be called again
	mu      sync.Mutex
	closed  bool
	running sync.WaitGroup
}

// New returns a Backend, which the caller must Close. It starts nothing before the first request.
func New(c Config) *Backend {
	c.Key = c.Key.For("merge sessions")
	b := &Backend{
		InProcess: backend.InProcess{Address: "http://merge.invalid/mcp"},
		config:    c,
		lastGood:  newLastGoodLists(),
		probes:    newProbeGate(),
		pace:      newSubscriptionPace(),
		createdAt: time.Now(),
		logOutage: rate.Sometimes{Interval: 10 * time.Second},
	}
	b.ctx, b.retire = context.WithCancel(context.Background())
	b.start = sync.OnceFunc(func() { b.spawn(b.tendSessions) })
	return b
}

// Info implements backend.Backend.
func (b *Backend) Info() backend.Info {
	return backend.Info{Address: b.Address, Name: "the merge at " + b.config.Resource, SeparatesOwners: true}
}

// Retire implements backend.Backend. It is called only when no merge has this URL any more.
func (b *Backend) Retire() { b.retire() }

// Close implements backend.Backend. What is stored of a session stays, for the next process.
func (b *Backend) Close() {
	b.retire()
	for _, s := range b.sessions.all() {
		b.spawn(s.releaseLocal)
	}
	b.mu.Lock()
	b.closed = true
	b.mu.Unlock()
	b.running.Wait()
}

func (b *Backend) idleTimeout() time.Duration { return b.config.Settings().IdleTimeout }

// spawn starts work that Close will wait for. After Close it starts nothing.
func (b *Backend) spawn(work func()) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if !b.closed {
		b.running.Go(work)
	}
}
