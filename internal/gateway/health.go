package gateway

import (
	"time"

	"github.com/usher-mcp/usher/internal/policy"
)

// Health is how the latest listing of a backend's tools went.
type Health struct {
	Rules   *policy.Server
	Issuer  string    // whose tokens it takes; empty means Usher's
	Checked time.Time // zero until the first listing has ended
	Err     error
}

// Health returns nil unless the server at resource is behind the gateway. AwaitTools makes it recent.
func (g *Gateway) Health(resource string) *Health {
	s := g.table.Load().servers[resource]
	if s == nil {
		return nil
	}
	l := s.backend.tools
	l.mu.Lock()
	defer l.mu.Unlock()
	return &Health{Rules: s.gate.Server, Issuer: s.config.Issuer, Checked: l.tried, Err: s.config.Secrets.HideInError(l.err)}
}
