package gateway

import (
	"log/slog"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/gateway/backend"
	"github.com/usher-mcp/usher/internal/gateway/backend/demo"
	"github.com/usher-mcp/usher/internal/gateway/backend/httpbackend"
	"github.com/usher-mcp/usher/internal/gateway/backend/merge"
	"github.com/usher-mcp/usher/internal/gateway/backend/stdio"
	"github.com/usher-mcp/usher/internal/keys"
)

// openBackend returns the kind of backend that a server's settings ask for. It starts nothing.
// before is the server that it replaces, or nil. This is the only place in the gateway that knows the kinds.
func (s *server) openBackend(before *server, log *slog.Logger) (backend.Backend, error) {
	c := s.config
	switch {
	case c.IsMerge():
		return merge.New(s.mergeConfig(log)), nil
	case c.Demo:
		return demo.New(), nil
	case len(c.Command) > 0:
		settings := s.stdioConfig(s.resource, c, log)
		if before != nil {
			settings.Replaces, _ = before.backend.Backend.(*stdio.Server)
		}
		return stdio.New(settings), nil
	default:
		return httpbackend.New(s.httpConfig(c, log))
	}
}

func (s *server) mergeConfig(log *slog.Logger) merge.Config {
	return merge.Config{
		Resource:   s.resource,
		Settings:   s.mergeSettings(),
		Store:      s.Catalogs,
		Key:        keys.Secret(s.SessionKey).For("merged sessions"),
		Replicated: s.Replicated,
		Log:        log,
	}
}

// mergeSettings returns a function that follows each reload. It does not keep s, and its members, in memory.
func (s *server) mergeSettings() func() merge.Settings {
	g, resourceURL := s.Gateway, s.resource
	first := merge.Settings{Name: s.name, IdleTimeout: s.config.IdleTimeout}
	return func() merge.Settings {
		current := g.table.Load().servers[resourceURL]
		if current == nil || !current.isMerge() {
			return first
		}
		return merge.Settings{Name: current.name, IdleTimeout: current.config.IdleTimeout}
	}
}

func (g *Gateway) stdioConfig(resourceURL string, c config.Server, log *slog.Logger) stdio.Config {
	result := stdio.Config{
		Command:       c.Command,
		Env:           c.Env,
		Dir:           c.Cwd,
		MaxProcesses:  c.MaxProcesses,
		IdleTimeout:   c.IdleTimeout,
		WithholdRoots: !c.ClientRoots,
		Log:           log,

		CredentialEnv:    c.UserAuth.Secret.Env,
		CredentialPrefix: c.UserAuth.Secret.Prefix,

		MaxRequestSize: func() int { return int(g.table.Load().maxRequestSize) },
	}
	if c.Sandbox.Mode == config.SandboxOn {
		result.Confine = g.Sandboxes.Confiner(resourceURL, c)
	}
	return result
}

func (g *Gateway) httpConfig(c config.Server, log *slog.Logger) httpbackend.Config {
	result := httpbackend.Config{
		URL:          c.Backend,
		URLAsWritten: c.BackendAsWritten,
		Headers:      c.Headers,
		Roots:        g.Outbound.Roots(),
		Proxy:        g.proxyFor(c.Backend),
		UseProxy:     c.UseProxy,
	}
	if c.UseProxy && result.Proxy == nil {
		log.Warn("use_proxy has no effect, so the backend is reached directly: set HTTPS_PROXY for an https backend " +
			"or HTTP_PROXY for an http one, which NO_PROXY must not cover and which must not be on loopback")
	}
	switch c.UserAuth.Kind {
	case config.UserAuthOAuth:
		result.CredentialHeader = "Authorization"
		result.CredentialPrefix = "Bearer "
	case config.UserAuthSecret:
		result.CredentialHeader = c.UserAuth.Secret.Header
		result.CredentialPrefix = c.UserAuth.Secret.Prefix
	}
	if c.PreserveHost {
		_, hostAndPath, _ := strings.Cut(g.Issuer, "://")
		result.Host, _, _ = strings.Cut(hostAndPath, "/")
	}
	return result
}

// proxyFor returns the proxy that the environment names for a backend, or nil.
func (g *Gateway) proxyFor(backendURL string) *url.URL {
	u, err := url.Parse(backendURL)
	if err != nil {
		return nil // httpbackend.New reports it
	}
	proxy, _ := g.Outbound.Proxy(&http.Request{URL: u}) // it fails only under CGI, where there is none to trust
	return proxy
}

// managedBackend is a Backend with what the gateway keeps about it.
// It outlasts a reload that leaves its settings alone.
type managedBackend struct {
	backend.Backend
	info       backend.Info
	tools      *lister // nil for a merge
	requestIDs requestIDs

	// These are for a server with user_auth.
	speaksModern atomic.Bool // see user_revision.go
	openings     sync.Map    // see takeTurn
	ownStreams   sync.Map    // from the key in an endpoint to its *ownStream
}

// Close stops listing the tools, and closes the Backend.
func (b *managedBackend) Close() {
	b.stopListing()
	b.Backend.Close()
}

func (b *managedBackend) stopListing() {
	if b.tools != nil {
		b.tools.stop()
	}
}
