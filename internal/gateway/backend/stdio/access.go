package stdio

import (
	"context"
	"slices"
	"time"

	"github.com/usher-mcp/usher/internal/gateway/backend"
)

const (
	accessInterval = 250 * time.Millisecond
	accessTimeout  = 5 * time.Second
	// cancelTime is how long a process has to act on the cancellation of its calls, before it is ended.
	cancelTime = 300 * time.Millisecond

	maxAccesses  = 16
	maxAbandoned = 64
)

// Access is the grant under which a request is made. A process ends when a grant that has used it is revoked,
// also between requests, because it may be working on a task or on a call whose client has left.
type Access struct {
	Grant     string
	IsRevoked func(context.Context) bool // nil if it never is

	listing    listing             // in place of a grant, when Usher lists the tools
	credential *backend.Credential // for a command with Config.CredentialEnv
}

func keepLast[T any](list []T, most int) []T {
	return slices.Delete(list, 0, max(0, len(list)-most))
}

func (s *Server) noteAccess(at address, access Access) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if c := s.children[at]; c != nil {
		c.noteAccess(access)
	}
}

// noteAccess remembers the latest Access of each grant. It needs server.mu.
func (c *child) noteAccess(access Access) {
	if access.IsRevoked == nil {
		return
	}
	others := slices.DeleteFunc(c.accesses, func(a Access) bool { return a.Grant == access.Grant })
	c.accesses = keepLast(append(others, access), maxAccesses)
}

// watchAccess ends the child when a grant that has used it is revoked, or its key is withdrawn.
// It runs for as long as the child does.
func (c *child) watchAccess() {
	tick := time.NewTicker(accessInterval)
	defer tick.Stop()
	for {
		if reason := c.whyAccessIsLost(); reason != "" {
			c.revoke(reason)
			return
		}
		select {
		case <-c.ended:
			return
		case <-tick.C:
		}
	}
}

// revoke takes server.mu. It gives the process a moment to cancel its calls, and stops it.
func (c *child) revoke(reason string) {
	wasListed := c.cancelAll()
	if !wasListed {
		return
	}
	time.Sleep(cancelTime)
	c.server.mu.Lock()
	defer c.server.mu.Unlock()
	c.stop(reason)
}

// whyAccessIsLost takes server.mu. It returns "" while the process may go on.
func (c *child) whyAccessIsLost() string {
	c.server.mu.Lock()
	accesses := slices.Clone(c.accesses)
	c.server.mu.Unlock()
	ctx, cancel := context.WithTimeout(context.Background(), accessTimeout)
	defer cancel()
	switch {
	case slices.ContainsFunc(accesses, func(a Access) bool { return a.IsRevoked(ctx) }):
		return "its user's access has been revoked"
	case c.credential != nil && c.credential.IsWithdrawn != nil && c.credential.IsWithdrawn(ctx):
		return "its user has changed or removed their key"
	}
	return ""
}

// cancelAll takes server.mu. It unlists the child, and cancels what it is doing.
// It returns false if the child has ended already.
func (c *child) cancelAll() (wasListed bool) {
	c.server.mu.Lock()
	defer c.server.mu.Unlock()
	if !c.isListed() {
		return false
	}
	c.unlist()
	c.revoked.Store(true)
	c.input.take() // drops what the process has not been sent yet
	for _, alias := range c.abandoned {
		c.cancel(alias)
	}
	for alias := range c.calls {
		c.cancel(alias)
	}
	return true
}
