package authserver

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"slices"
	"time"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/oauth/accesstoken"
	"github.com/usher-mcp/usher/internal/oauth/dpop"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/store"
)

// key returns the thumbprint of the key that req proves with DPoP, or "".
func (req *request) key() string {
	if req.proof == nil {
		return ""
	}
	return req.proof.Key
}

// readProof is RFC 9449 §5. It comes before all else, so that asking for a nonce spends nothing.
func (s *Server) readProof(w http.ResponseWriter, r *http.Request) (*dpop.Proof, error) {
	if r.Header[dpop.Header] == nil {
		return nil, nil
	}
	proof, err := s.Proofs.Check(w, r, "", s.Config.URL+r.URL.Path)
	return proof, s.badProof(r.Context(), err)
}

// badProof audits err if it is the fault of a proof.
func (s *Server) badProof(ctx context.Context, err error) error {
	if oauth.Is(err, oauth.InvalidProof) {
		return s.failed(ctx, "", audit.Event{Type: audit.AuthFailure, Detail: err.Error()}, err)
	}
	return err
}

// spendProof succeeds once, on whichever replica. Call it only for a request that has shown a right, since it writes.
func (s *Server) spendProof(ctx context.Context, p *dpop.Proof) error {
	err := s.Store.MarkOnce(ctx, "dpop:"+p.ID, p.Until.Add(time.Minute))
	if errors.Is(err, store.ErrExists) {
		return dpop.Invalid("has been used before")
	}
	return err
}

// binding returns the key that a token for servers is bound to, if any, and spends req's proof of it.
func (s *Server) binding(ctx context.Context, req *request, servers policy.Servers) (bound accesstoken.Confirmation, _ error) {
	if i := slices.IndexFunc(servers, func(s *policy.Server) bool { return s.RequireDPoP }); i >= 0 && req.proof == nil {
		return bound, dpop.Invalid("is missing, and %s takes only tokens that are bound to a key", servers[i].Resource)
	}
	if req.proof != nil && !req.proofSpent {
		if err := s.spendProof(ctx, req.proof); err != nil {
			return bound, s.badProof(ctx, err)
		}
		req.proofSpent = true
	}
	return accesstoken.Confirmation{Key: req.key()}, nil
}

// holdsKey refuses a request that brings what is bound to key, without a proof of that key.
// With mayChange any key will do, but not none: a binding is never shed.
func (s *Server) holdsKey(ctx context.Context, req *request, key string, mayChange bool) error {
	switch {
	case key == "" || key == req.key() || mayChange && req.proof != nil:
		return nil
	case req.proof == nil:
		return s.badGrant(ctx, req, audit.AuthFailure, "it is bound to a key, and the request has no DPoP proof")
	}
	return s.badGrant(ctx, req, audit.AuthFailure, "it is bound to another key than that of the DPoP proof")
}

// bindLate binds a grant at the first refresh that brings a proof. It returns store.ErrExists if another key was first.
func (s *Server) bindLate(ctx context.Context, req *request, g *store.Grant) error {
	if g.Key != "" || req.proof == nil {
		return nil
	}
	err := s.Store.UpdateGrant(ctx, g.ID, func(stored *store.Grant) {
		stored.Key = cmp.Or(stored.Key, req.key())
		g.Key = stored.Key
	})
	if err == nil && g.Key != req.key() {
		return store.ErrExists
	}
	return err
}
