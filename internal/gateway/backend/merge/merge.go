// Package merge is the backend that offers several servers as one. Call New.
package merge

import (
	"context"
	"log/slog"
	"net/http"
	"time"

	"github.com/usher-mcp/usher/internal/gateway/backend"
	"github.com/usher-mcp/usher/internal/keys"
	"github.com/usher-mcp/usher/internal/store"
)

// Config describes one merge. Its members come with each request, so a reload that changes them keeps the Backend.
type Config struct {
	Name        string
	Resource    string
	IdleTimeout time.Duration
	Store       *store.Store
	Key         keys.Secret // seals the stored sessions; the same on every replica
	Replicated  bool        // other processes may serve the same sessions
	Log         *slog.Logger
}

// Backend is a merge as a backend.Backend.
type Backend struct {
	backend.InProcess
	config Config
}

// New returns a Backend, which the caller must Close.
func New(c Config) *Backend {
	return &Backend{InProcess: backend.InProcess{Address: "http://merge.invalid/mcp"}, config: c}
}

// Info implements backend.Backend.
func (b *Backend) Info() backend.Info {
	return backend.Info{Address: b.Address, Name: "the merge " + b.config.Name, SeparatesOwners: true}
}

// Send implements backend.Backend.
func (b *Backend) Send(context.Context, *backend.Request) (*http.Response, error) {
	return nil, backend.ErrNoSession
}

// Close implements backend.Backend.
func (b *Backend) Close() {}
