package gateway

import (
	"context"
	"errors"

	"github.com/usher-mcp/usher/internal/gateway/backend"
)

// The errors of Check that say nothing about a server's health.
var (
	ErrBusy      = backend.ErrBusy
	ErrUnchecked = errors.New("the server cannot be checked")
)

// Check asks the server at resourceURL now, however recent its Health is: it has the tools listed, or with user_auth
// finds out whether users can link. Calls that overlap share that work. It returns ctx's error if that ends first.
// A merge is checked by checking its members.
func (g *Gateway) Check(ctx context.Context, resourceURL string) error {
	s := g.table.Load().servers[resourceURL]
	if s == nil || s.isMerge() {
		return ErrUnchecked
	}
	var ended <-chan struct{}
	if s.users == nil {
		ended = s.backend.tools.askNow()
	} else {
		ended = s.startLinkingCheck()
	}
	if ended != nil {
		select {
		case <-ended:
		case <-s.backend.tools.ctx.Done():
		case <-ctx.Done():
			return ctx.Err()
		}
	}

	health := s.health()
	isReplaced := s.backend.tools.ctx.Err() != nil
	switch {
	case isReplaced || health.Checked.IsZero():
		return ErrUnchecked
	case s.backend.tools.gaveWay.Load():
		return ErrBusy
	}
	return health.Err
}

// askNow returns a channel that is closed at the end of the listing under way, or else of one that it asks for.
func (l *lister) askNow() <-chan struct{} {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.askUnlessFresh(0)
}
