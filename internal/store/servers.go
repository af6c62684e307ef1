package store

import (
	"context"
	"database/sql"
	"encoding/json"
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

// Servers lists the servers by name.
func (s *Store) Servers(ctx context.Context) ([]*Server, error) {
	return list(ctx, s, func(r *sql.Rows) (*Server, error) {
		v := new(Server)
		return v, r.Scan(&v.Name, &v.Resource, doc{v})
	}, `SELECT name, resource, doc FROM servers ORDER BY name`)
}

// AddServer returns ErrExists if the name or the resource is taken.
func (s *Store) AddServer(ctx context.Context, v *Server) error {
	return s.engine.write(ctx, func(c *conn) error {
		return c.must(ErrExists, `INSERT INTO servers (name, resource, doc) VALUES ($1, $2, $3) ON CONFLICT DO NOTHING`, v.Name, v.Resource, doc{v})
	})
}

// UpdateServer stores v in place of the server with its name and resource.
func (s *Store) UpdateServer(ctx context.Context, v *Server) error {
	return s.change(ctx, func(c *conn) error {
		return c.must(ErrNotFound, `UPDATE servers SET doc = $3 WHERE name = $1 AND resource = $2`, v.Name, v.Resource, doc{v})
	})
}

// DeleteServer removes a server.
func (s *Store) DeleteServer(ctx context.Context, name string) error {
	return s.change(ctx, func(c *conn) error { return c.must(ErrNotFound, `DELETE FROM servers WHERE name = $1`, name) })
}

// Deployment is what the last start or reload was configured with, for
// commands that are not given its flags. The JSON names are the stored format.
type Deployment struct {
	Issuer  string            `json:"issuer"`
	Servers map[string]string `json:"servers"` // their resources, by name
}

const deploymentSetting = "deployment"

// SetDeployment records d.
func (s *Store) SetDeployment(ctx context.Context, d Deployment) error {
	text, err := json.Marshal(d)
	if err != nil {
		return err
	}
	return s.SetSetting(ctx, deploymentSetting, string(text))
}

// Deployment returns ErrNotFound before the first start.
func (s *Store) Deployment(ctx context.Context) (d Deployment, err error) {
	text, err := s.Setting(ctx, deploymentSetting)
	if err == nil {
		err = json.Unmarshal([]byte(text), &d)
	}
	return d, err
}
