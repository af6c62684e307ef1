package operator

import (
	"context"
	"slices"

	"github.com/usher-mcp/usher/internal/store"
)

// FindServer finds a server by its name or its URL. One of the settings comes before a registered one.
func (s *Service) FindServer(ctx context.Context, nameOrURL string) (Server, error) {
	servers, err := s.Servers(ctx)
	if err != nil {
		return Server{}, err
	}
	i := slices.IndexFunc(servers, func(server Server) bool { return server.matches(nameOrURL) })
	if i < 0 {
		return Server{}, explain(store.ErrNotFound, "server", nameOrURL)
	}
	return servers[i], nil
}
