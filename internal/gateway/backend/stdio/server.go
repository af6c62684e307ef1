// Package stdio makes a stdio MCP server a Streamable HTTP one, with a process
// for each session and one for each owner's requests without a session. Call New.
package stdio

import (
	"cmp"
	"crypto/rand"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/usher-mcp/usher/internal/gateway/backend"
	"github.com/usher-mcp/usher/internal/resource"
)

// Config describes the command and bounds its processes.
type Config struct {
	Command      []string
	Env          map[string]string // added to the few variables that are inherited
	Dir          string            // the working folder; empty for Usher's
	MaxProcesses int               // default 32
	IdleTimeout  time.Duration     // default 10 minutes
	Confine      Confine           // nil for no sandbox
	Log          *slog.Logger

	// CredentialEnv names the variable that takes each request's Credential, after CredentialPrefix.
	// If it is set, no process starts without one.
	CredentialEnv    string
	CredentialPrefix string

	// MaxRequestSize may raise the limit on a process's messages above maxMessage. It may be nil.
	MaxRequestSize func() int
	// Replaces is the Server that ran the command before a reload, or nil. Its processes count until they are gone.
	Replaces *Server

	WithholdRoots bool // a process that asks for roots is told that there are none
}

// Server runs the processes of one command. It is a backend.Backend.
type Server struct {
	backend.InProcess
	config           Config
	probeTimeout     time.Duration
	firstListingTime time.Duration
	slots            *slots
	aliases          atomic.Int64 // the last request id given to a process
	running          sync.WaitGroup
	logWithheld      sync.Once

	mu       sync.Mutex // also guards the state of every child; never held during I/O
	closed   bool
	retired  bool
	modern   bool // the command has answered a probe, so silence means a slow start
	children map[address]*child

	listingsYieldAt time.Time // until when the first listing keeps its slot
	yielded         []listing // those that gave way to users
}

// address names a child. A request reaches it only if all of this agrees.
type address struct {
	owner   resource.Owner
	session string  // empty for requests without one
	linkID  string  // of the key that the process has, if any
	listing listing // nil unless Usher lists the tools with it
}

// New returns a Server. It starts nothing.
func New(c Config) *Server {
	c.MaxProcesses = cmp.Or(max(c.MaxProcesses, 0), 32)
	c.IdleTimeout = cmp.Or(max(c.IdleTimeout, 0), 10*time.Minute)
	c.Log = cmp.Or(c.Log, slog.Default())
	shared := new(slots)
	if c.Replaces != nil {
		shared = c.Replaces.slots
		c.Replaces = nil // or else each reload would keep one more in memory
	}
	return &Server{
		InProcess:        backend.InProcess{Address: "http://stdio.invalid/mcp"},
		config:           c,
		probeTimeout:     5 * time.Second,
		firstListingTime: firstListingTime,
		slots:            shared,
		children:         map[address]*child{},
	}
}

// Retire ends each process once it has no call in flight. No request can
// reach its session any more, and the next Server may be waiting for its slot.
func (s *Server) Retire() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.retired = true
	for _, c := range s.children {
		c.endIfRetired()
	}
}

// Close ends every process, and returns when none is left.
func (s *Server) Close() {
	s.mu.Lock()
	s.closed = true
	for _, c := range s.children {
		c.end("Usher is stopping it")
	}
	s.mu.Unlock()
	s.running.Wait()
}

// The methods below need s.mu.

// newSession returns a child for an initialize request, or nil if there is no room. from has no session.
func (s *Server) newSession(from address, credential *backend.Credential) *child {
	at := from
	at.session = rand.Text()
	if c := s.children[from]; c != nil && len(c.calls) == 0 {
		switch c.probe {
		case rejected: // the client falls back, and the process that it has just started can serve it
			delete(s.children, c.address)
			c.address = at
			s.children[at] = c
			return c
		case ignored: // it may be stuck, or may yet answer and then refuse a handshake
			c.end("it ignored server/discover")
		}
	}
	return s.spawn(at, credential)
}

// sessionless returns the child for requests without a session, or nil if there is no room.
func (s *Server) sessionless(at address, credential *backend.Credential) *child {
	if c := s.children[at]; c != nil {
		return c
	}
	return s.spawn(at, credential)
}

// spawn starts a child, or returns nil if there is no room.
func (s *Server) spawn(at address, credential *backend.Credential) *child {
	if s.closed {
		return nil
	}
	var hasRoom bool
	if at.listing != nil {
		hasRoom = s.makeRoomForListing(at.listing)
	} else {
		hasRoom = s.makeRoom(at.owner.User)
	}
	if !hasRoom {
		return nil
	}
	c := newChild(s, at)
	c.credential = credential
	s.children[at] = c
	s.running.Go(c.run)
	s.running.Go(c.watchAccess)
	if at.listing != nil {
		s.running.Go(func() { c.endWithListing(at.listing) })
		return c
	}
	s.displaceListing()
	return c
}

// makeRoom ends an idle process if it must. A user who has half of the slots, with all their clients together,
// can only replace a process of their own. Any other can also take one from a user who has more than they do.
// The slot of a listing counts as free.
func (s *Server) makeRoom(user string) (hasRoom bool) {
	held := map[string]int{}
	total := 0
	for at, c := range s.children {
		if c.listing == nil {
			held[at.owner.User]++
			total++
		}
	}
	atShare := held[user] >= (s.config.MaxProcesses+1)/2
	if !atShare && total < s.config.MaxProcesses {
		return true
	}
	var idle []*child
	for at, c := range s.children {
		mayTake := at.owner.User == user || (!atShare && held[at.owner.User] > held[user])
		if mayTake && !c.isBusy() {
			idle = append(idle, c)
		}
	}
	if len(idle) == 0 {
		return false
	}
	// The first to go is one of the user who has the most, and among those the one that was used longest ago.
	first := slices.MinFunc(idle, func(a, b *child) int {
		return cmp.Or(held[b.owner.User]-held[a.owner.User], a.lastUsed.Compare(b.lastUsed))
	})
	first.end("it was idle, and max_processes was reached")
	return true
}
