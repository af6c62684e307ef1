package gateway

import (
	"context"
	"sync"
	"time"

	"github.com/usher-mcp/usher/internal/config"
)

// A server with user_auth has no listing to show its health. If it is linked by OAuth, its health is whether users
// can link. That is checked at a start or a reload, and when a page asks; never in between.

const (
	linkingCheckTimeout  = 30 * time.Second
	linkingCheckFreshFor = time.Second
)

// linkingHealth is the latest check of one server's issuer.
type linkingHealth struct {
	mu        sync.Mutex
	ended     chan struct{} // nil unless a check is under way
	checkedAt time.Time
	err       error
}

// CheckThirdParties has each server that is linked by OAuth checked, and waits for none.
// Call it once Links has the settings that Load was given.
func (g *Gateway) CheckThirdParties() {
	for _, s := range g.table.Load().servers {
		s.startLinkingCheck()
	}
}

// awaitLinkingCheck returns when the server's health is recent, or has taken too long.
func (s *server) awaitLinkingCheck(ctx context.Context) {
	if ended := s.startLinkingCheck(); ended != nil {
		waitAtMost(ctx, ended, laterWait)
	}
}

// startLinkingCheck returns a channel that is closed at the check's end, or nil if none is needed.
func (s *server) startLinkingCheck() <-chan struct{} {
	if s.config.UserAuth.Kind != config.UserAuthOAuth {
		return nil
	}
	h := &s.linking
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.ended != nil || time.Since(h.checkedAt) < linkingCheckFreshFor {
		return h.ended
	}
	if s.backend.tools.spawn(s.checkLinking) {
		h.ended = make(chan struct{})
	}
	return h.ended
}

func (s *server) checkLinking(ctx context.Context) {
	bounded, cancel := context.WithTimeout(ctx, linkingCheckTimeout)
	defer cancel()
	var err error
	client := s.Links.Client(s.name) // nil in the middle of a reload
	if client != nil {
		err = client.Check(bounded)
	}

	h := &s.linking
	h.mu.Lock()
	defer h.mu.Unlock()
	close(h.ended)
	h.ended = nil
	if client == nil || ctx.Err() != nil {
		return
	}
	if err != nil && h.err == nil { // of failures in a row, only the first is logged
		s.log.Warn("nobody can link an account for this server", "server", s.name, "error", err.Error())
	}
	h.checkedAt = time.Now()
	h.err = err
}

// latest returns when and how the latest check ended. The time is zero until one has.
func (h *linkingHealth) latest() (time.Time, error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.checkedAt, h.err
}
