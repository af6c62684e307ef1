package gateway

import (
	"errors"
	"net/http"
	"time"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/resource"
	"github.com/usher-mcp/usher/internal/support/httpx"
	"github.com/usher-mcp/usher/internal/support/limit"
)

// readTimeout is how long a caller with a valid token has to send a body.
const readTimeout = 30 * time.Second

// authenticate counts and audits bad tokens. A request without a token or a nonce
// is no failure: it is how every client begins.
func (s *server) authenticate(w http.ResponseWriter, r *http.Request) (*resource.Caller, error) {
	ctx := r.Context()
	caller, err := s.verify(w, r)
	switch {
	case err == nil:
		httpx.AwaitBody(w, r, readTimeout)
	case oauth.Is(err, oauth.UseNonce):
	case errors.Is(err, resource.ErrNoToken):
		if limited := s.Public.TakeByAddress(ctx, limit.Challenges); limited != nil {
			return nil, limited
		}
	case resource.TokenError(err) != nil:
		return nil, s.refuseToken(r, err)
	case resource.IsOutage(err):
		if ctx.Err() == nil {
			s.outages.Do(func() { s.Log.ErrorContext(ctx, "cannot check tokens", "server", s.name, "error", err) })
		}
		err = oauth.Unavailable(nil)
	}
	return caller, err
}

// refuseToken audits a refusal, within the limit on failures. Past that limit junk gets a 429. A token that
// may once have been good still gets its 401, or a neighbour could keep its client from ever refreshing.
func (s *server) refuseToken(r *http.Request, refusal error) error {
	ctx := r.Context()
	limited := s.Failures.Take(ctx, httpx.Network(ctx))
	if limited == nil {
		s.Audit.Record(ctx, audit.Event{Type: audit.AuthFailure, Server: s.resource, Detail: refusal.Error()})
		return refusal
	}
	if token, _ := resource.AccessToken(r); oauth.LooksIssued(token) {
		return refusal
	}
	return limited
}

func (s *server) verify(w http.ResponseWriter, r *http.Request) (caller *resource.Caller, err error) {
	token, err := resource.AccessToken(r)
	if err == nil && s.outside != nil {
		caller, err = s.outside.Verify(r.Context(), token)
	} else if err == nil {
		caller, err = s.Grants.Verify(r.Context(), token, s.resource)
	}
	if err != nil {
		return nil, err
	}
	proof, err := s.gate.Possession(w, r, token, caller)
	if err != nil {
		return nil, err
	}
	// Check the proof before the rate limit, so that a stolen token cannot use up its owner's quota.
	// Record the proof after it, so that one account cannot fill the replay cache.
	if err := s.Requests.Take(r.Context(), caller.Subject); err != nil || proof == nil {
		return caller, err
	}
	if err := s.seen.Spend(proof); err != nil {
		return caller, err
	}
	s.Proofs.Refund(r.Context(), proof)
	return caller, nil
}
