package merge

import (
	"context"

	"github.com/usher-mcp/usher/internal/gateway/backend"
)

// At a member with user_auth, a connection outlasts its user's links. Under each new link the gateway opens another
// session at the backend, which knows nothing of the client's subscriptions and log level.

// isUnlinked reports whether Usher answers in the place of m, so that a refusal holds only until the user links.
func isUnlinked(ctx context.Context, m backend.Member) bool {
	return m.Names().Server.NeedsLink && m.Link(ctx) == ""
}

// followLink repeats what the client has set, unless the attachment has done so under the user's present link.
func (a *attachment) followLink() {
	m := a.currentMember()
	link := m.Link(a.ctx)
	a.mu.Lock()
	isNew := link != "" && link != a.link
	a.link = link
	a.mu.Unlock()
	switch {
	case !isNew:
	case a.session.isModern():
		a.doubtSubscriptions()
	default:
		ctx, cancel := context.WithTimeout(a.ctx, openTimeout(m))
		defer cancel()
		a.session.restore(ctx, m, a.connection)
	}
}
