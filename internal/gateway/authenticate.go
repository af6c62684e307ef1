package gateway

import (
	"errors"
	"net/http"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/gate"
	"github.com/usher-mcp/usher/internal/httpx"
	"github.com/usher-mcp/usher/internal/oauth"
)

// authenticate counts and audits bad tokens. A request without a token or a nonce
// is no failure: it is how every client begins.
func (s *server) authenticate(w http.ResponseWriter, r *http.Request) (*gate.Caller, error) {
	ctx := r.Context()
	caller, err := s.verify(w, r)
	switch {
	case err == nil || errors.Is(err, gate.ErrNoToken) || oauth.Is(err, oauth.UseNonce):
	case gate.Refusal(err) != nil:
		if limited := s.Failures.Take(ctx, httpx.Network(ctx)); limited != nil {
			return nil, limited
		}
		s.Audit.Record(ctx, audit.Event{Type: audit.AuthFailure, Server: s.resource, Detail: err.Error()})
	case gate.IsOutage(err):
		if ctx.Err() == nil {
			s.outages.Do(func() { s.Log.ErrorContext(ctx, "cannot check tokens", "server", s.name, "error", err) })
		}
		err = oauth.Unavailable(nil)
	}
	return caller, err
}

func (s *server) verify(w http.ResponseWriter, r *http.Request) (caller *gate.Caller, err error) {
	token, err := gate.Token(r)
	if err == nil && s.outside != nil {
		caller, err = s.outside.Verify(r.Context(), token)
	} else if err == nil {
		caller, err = s.Authority.Verify(r.Context(), token, s.resource)
	}
	if err != nil {
		return nil, err
	}
	proof, err := s.gate.Possession(w, r, token, caller)
	if err != nil {
		return nil, err
	}
	// Between the two, so that a thief cannot use up the account's limit, nor an account the memory for proofs.
	if err = s.Requests.Take(r.Context(), caller.Subject); err == nil && proof != nil {
		err = s.seen.Spend(proof)
	}
	return caller, err
}
