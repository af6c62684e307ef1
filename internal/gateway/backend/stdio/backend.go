package stdio

import (
	"context"
	"net/http"

	"github.com/usher-mcp/usher/internal/gateway/backend"
)

// Info implements backend.Backend.
func (s *Server) Info() backend.Info {
	return backend.Info{Address: s.Address, Name: s.Address, SeparatesOwners: true, StartsProcesses: true}
}

// Send implements backend.Backend.
func (s *Server) Send(ctx context.Context, r *backend.Request) (*http.Response, error) {
	owner := r.Caller.Owner()
	access := accessOf(r)
	if s.config.CredentialEnv != "" {
		if r.Credential == nil {
			return nil, backend.BadGateway("the command needs its user's key, and the request has none")
		}
		access.credential = new(*r.Credential)
	}
	serve := func(w http.ResponseWriter, r *http.Request) { s.Serve(w, r, owner, access) }
	if s.hasYielded(r.Listing) {
		return nil, backend.ErrBusy
	}
	reply, err := s.SendTo(ctx, http.HandlerFunc(serve), r)
	if err == nil && s.hasYielded(r.Listing) {
		_ = reply.Body.Close()
		return nil, backend.ErrBusy
	}
	return reply, err
}

func accessOf(r *backend.Request) Access {
	if r.Revocations == nil {
		return Access{listing: r.Listing}
	}
	// A process keeps its Access. That must not refer to r, or r's body would be kept too.
	revocations := r.Revocations
	caller := r.Caller
	return Access{
		Grant:     caller.GrantID,
		IsRevoked: func(ctx context.Context) bool { return revocations.IsRevoked(ctx, caller) },
	}
}
