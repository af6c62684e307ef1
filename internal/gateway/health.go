package gateway

import "github.com/usher-mcp/usher/internal/servers"

// Health returns nil unless the server at resource is behind the gateway. AwaitTools makes it recent.
func (g *Gateway) Health(resource string) *servers.Health {
	s := g.table.Load().servers[resource]
	if s == nil {
		return nil
	}
	l := s.backend.tools
	l.mu.Lock()
	defer l.mu.Unlock()
	return &servers.Health{Rules: s.gate.Server, Issuer: s.config.Issuer, Checked: l.tried, Err: s.config.Secrets.HideInError(l.err)}
}
