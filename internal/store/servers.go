package store

import (
	"context"
	"database/sql"
	"time"
)

// Server is a server that was registered at run time. The JSON names are the stored format.
type Server struct {
	Name     string `json:"-"`
	Resource string `json:"-"`

	Proof      string    `json:"proof"`            // what its domain must publish
	Scopes     []string  `json:"scopes,omitempty"` // those that its metadata listed
	Opaque     bool      `json:"opaque,omitempty"`
	CreatedAt  time.Time `json:"created_at"`
	VerifiedAt time.Time `json:"verified_at,omitzero"` // until then no token is issued for it
}

func scanServer(r *sql.Rows) (*Server, error) {
	server := new(Server)
	return server, r.Scan(&server.Name, &server.Resource, doc{server})
}

// Servers lists the servers by name.
func (s *Store) Servers(ctx context.Context) ([]*Server, error) {
	return list(ctx, s, scanServer, `SELECT name, resource, doc FROM servers ORDER BY name`)
}

// AddServer returns ErrExists if the name or the resource is taken.
func (s *Store) AddServer(ctx context.Context, server *Server) error {
	return s.engine.write(ctx, func(c *conn) error {
		return c.execOr(ErrExists, `INSERT INTO servers (name, resource, doc) VALUES ($1, $2, $3)
			ON CONFLICT DO NOTHING`, server.Name, server.Resource, doc{server})
	})
}

// UpdateServer stores server in place of the server with its name and resource.
func (s *Store) UpdateServer(ctx context.Context, server *Server) error {
	return s.change(ctx, func(c *conn) error {
		return c.execOr(ErrNotFound, `UPDATE servers SET doc = $3 WHERE name = $1 AND resource = $2`,
			server.Name, server.Resource, doc{server})
	})
}

// DeleteServer removes a server.
func (s *Store) DeleteServer(ctx context.Context, name string) error {
	return s.change(ctx, func(c *conn) error {
		return c.execOr(ErrNotFound, `DELETE FROM servers WHERE name = $1`, name)
	})
}
