package merge

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"time"

	"github.com/usher-mcp/usher/internal/gateway/backend"
	"github.com/usher-mcp/usher/internal/mcpwire"
	"github.com/usher-mcp/usher/internal/oauth"
)

// How long a member has to open a session. Both end before the minute that clients commonly wait.
const (
	connectTimeout = 15 * time.Second
	startTimeout   = 50 * time.Second // for a command
)

var (
	errOpenedElsewhere = errors.New("another replica has opened a session at the member")
	errNoHandshake     = errors.New("it speaks no revision of MCP that Usher does")
)

// withConnection calls use with the connection to m, which it opens if there is none.
// If use returns errExpired, it does that once more, with a new connection.
func (s *session) withConnection(ctx context.Context, m backend.Member, use func(*connection) error) error {
	c, err := s.connect(ctx, m)
	if err != nil {
		return err
	}
	err = use(c)
	if !errors.Is(err, errExpired) {
		return err
	}
	if err := s.forget(ctx, m, c); err != nil {
		return err
	}
	c, err = s.connect(ctx, m)
	if err != nil {
		return err
	}
	return use(c)
}

// connect returns the connection to m, which it opens if there is none.
func (s *session) connect(ctx context.Context, m backend.Member) (*connection, error) {
	if c := s.opened(m); c != nil {
		return c, nil
	}
	ctx, cancel := context.WithTimeout(ctx, openTimeout(m))
	defer cancel()
	endTurn, err := s.takeTurn(ctx, m.Names().Prefix)
	if err != nil {
		return nil, err
	}
	defer endTurn()
	if err := s.catchUp(ctx); err != nil {
		return nil, err
	}
	if c := s.opened(m); c != nil {
		return c, nil
	}

	c, err := s.open(ctx, m)
	if err != nil {
		return nil, err
	}
	s.restore(ctx, m, c)
	err = s.keep(ctx, m, c)
	if err == nil {
		return c, nil
	}
	c.close(m)
	if other := s.opened(m); errors.Is(err, errOpenedElsewhere) && other != nil {
		return other, nil
	}
	return nil, err
}

// takeTurn lets one request at a time open a member's session. Otherwise each of a client's parallel calls would open
// one, and at a command start a process.
func (s *session) takeTurn(ctx context.Context, prefix string) (end func(), _ error) {
	ended := make(chan struct{})
	for {
		s.mu.Lock()
		other := s.openings[prefix]
		if other == nil {
			s.openings[prefix] = ended
		}
		s.mu.Unlock()
		if other == nil {
			break
		}
		select {
		case <-other:
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
	return func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		delete(s.openings, prefix)
		close(ended)
	}, nil
}

// keep makes c the connection to m. A process and a stream of HTTP+SSE are of no use to another replica.
func (s *session) keep(ctx context.Context, m backend.Member, c *connection) error {
	prefix := m.Names().Prefix
	if c.sse == nil && !m.Info().StartsProcesses {
		return s.update(ctx, func(st *state) error {
			if st.Connections[prefix] != nil {
				return errOpenedElsewhere
			}
			st.Connections[prefix] = c
			return nil
		})
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.ctx.Err() != nil { // nothing would release it
		return oauth.Unavailable(nil)
	}
	s.local[prefix] = c
	s.noteChange()
	return nil
}

// forget drops a connection that has expired, unless another has taken its place already.
func (s *session) forget(ctx context.Context, m backend.Member, c *connection) error {
	prefix := m.Names().Prefix
	if c.sse != nil {
		c.sse.close()
	}
	s.mu.Lock()
	if s.local[prefix] == c {
		delete(s.local, prefix)
		s.noteChange()
	}
	isStored := s.state.Connections[prefix] == c
	s.mu.Unlock()
	if !isStored {
		return nil
	}
	return s.update(ctx, func(st *state) error {
		if st.Connections[prefix] == c {
			delete(st.Connections, prefix)
		}
		return nil
	})
}

// open tries the client's own side of the divide between revisions first, since less can cross it.
// If the member turns down every way, the error is that of initialize.
func (s *session) open(ctx context.Context, m backend.Member) (*connection, error) {
	type way func(context.Context, backend.Member) (*connection, error)
	ways := []way{s.openSession, s.openModern}
	if s.isModern() {
		ways = []way{s.openModern, s.openSession}
	}
	if !m.Info().StartsProcesses {
		ways = append(ways, s.openHTTPSSE)
	}
	var reason error
	for _, open := range ways {
		c, err := open(ctx, m)
		switch {
		case err == nil:
			return c, nil
		case errors.Is(err, errNoHandshake):
		case isTurnedDown(err):
			reason = cmp.Or(reason, err)
		default:
			return nil, cmp.Or(reason, err)
		}
	}
	return nil, cmp.Or(reason, errNoHandshake)
}

// isTurnedDown reports whether a member that has refused one kind of handshake with err may take another.
func isTurnedDown(err error) bool {
	refusal, isRefusal := errors.AsType[*refusalError](err)
	if !isRefusal {
		return false
	}
	switch refusal.status {
	case http.StatusUnauthorized, http.StatusTooManyRequests, http.StatusServiceUnavailable, http.StatusGatewayTimeout:
		return false
	}
	return true
}

func (s *session) openModern(ctx context.Context, m backend.Member) (*connection, error) {
	c := newConnection()
	c.Revision = mcpwire.Modern
	result, err := s.ask(ctx, m, c, mcpwire.MethodDiscover, nil)
	if isTurnedDown(err) || (err == nil && !mcpwire.OffersModern(result)) {
		return nil, errNoHandshake
	}
	if err != nil {
		return nil, err
	}
	c.finishOpening(result)
	return c, nil
}

func (s *session) openSession(ctx context.Context, m backend.Member) (*connection, error) {
	return s.initialize(ctx, m, newConnection())
}

func (s *session) openHTTPSSE(ctx context.Context, m backend.Member) (*connection, error) {
	transport, err := s.dialHTTPSSE(ctx, m)
	if err != nil {
		return nil, err
	}
	c := newConnection()
	c.sse = transport
	return s.initialize(ctx, m, c)
}

// initialize makes the handshake in the client's name, and returns c. After an error c is closed.
func (s *session) initialize(ctx context.Context, m backend.Member, c *connection) (_ *connection, err error) {
	defer func() {
		if err != nil {
			c.close(m)
		}
	}()
	handshake := s.handshake
	if s.isModern() {
		handshake = handshake.Across()
	}
	result, err := s.resultOf(ctx, m, c, handshake.Request(newRequestID()))
	if err != nil {
		return nil, err
	}
	c.Revision = mcpwire.AgreedRevision(result)
	if !mcpwire.HasSessions(c.Revision) { // the member must not be taken for one without sessions
		c.Revision = handshake.Revision
	}
	if err := s.notify(ctx, m, c, mcpwire.Notification(mcpwire.MethodInitialized, nil)); err != nil {
		return nil, err
	}
	c.finishOpening(result)
	return c, nil
}

// finishOpening is given the result of initialize or of server/discover.
func (c *connection) finishOpening(result []byte) {
	c.isOpening = false
	declared := mcpwire.Member(result, "capabilities")
	for _, capability := range knownCapabilities {
		if mcpwire.Member(declared, capability) != nil {
			c.Declared = append(c.Declared, capability)
		}
	}
}

// restore tells a new session what the client has set in its own. A failure costs only that setting.
func (s *session) restore(ctx context.Context, m backend.Member, c *connection) {
	s.sendLogLevel(ctx, m, c)
	s.restoreSubscriptions(ctx, m, c)
}
