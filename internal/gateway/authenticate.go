package gateway

import (
	"errors"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/resource"
	"github.com/usher-mcp/usher/internal/support/httpx"
	"github.com/usher-mcp/usher/internal/support/limit"
)

// Verify implements resource.Steps.
func (x *exchange) Verify() (*resource.Caller, error) {
	s := x.server
	if x.via != nil {
		return x.verifyAtMerge()
	}
	if s.otherIssuer != nil {
		return s.otherIssuer.Verify(x.HTTP.Context(), x.Token)
	}
	return s.Grants.Verify(x.HTTP.Context(), x.Token, s.resource)
}

// Throttle implements resource.Steps.
func (x *exchange) Throttle() error {
	return x.server.Requests.Take(x.HTTP.Context(), x.Caller.Subject)
}

// Unauthenticated counts and audits bad tokens. A request without a token or a nonce
// is no failure: it is how every client begins.
func (x *exchange) Unauthenticated(err error) error {
	s := x.server
	ctx := x.HTTP.Context()
	switch {
	case oauth.Is(err, oauth.UseNonce):
		return err
	case errors.Is(err, resource.ErrNoToken):
		if limited := s.Public.TakeByAddress(ctx, limit.Challenges); limited != nil {
			return limited
		}
		return err
	case resource.TokenError(err) != nil:
		return x.refuseToken(err)
	case resource.IsOutage(err):
		if ctx.Err() == nil {
			s.logOutage.Do(func() { s.log.ErrorContext(ctx, "cannot check tokens", "server", s.name, "error", err) })
		}
		return oauth.Unavailable(nil) // without its cause, which would be logged again
	}
	return err
}

// refuseToken audits a refusal, within the limit on failures. Past that limit junk gets a 429. A token that
// may once have been good still gets its 401, or a neighbour could keep its client from ever refreshing.
func (x *exchange) refuseToken(refusal error) error {
	s := x.server
	ctx := x.HTTP.Context()
	limited := s.Failures.Take(ctx, httpx.Network(ctx))
	if limited == nil {
		event := audit.Event{Type: audit.AuthFailure, Server: s.resource, Detail: refusal.Error()}
		if x.Caller != nil { // the token is good, and its proof is not
			event = x.callerEvent(audit.AuthFailure, "")
			event.Detail = refusal.Error()
		}
		s.Audit.Record(ctx, event.With(audit.ExplanationOf(refusal)))
		return refusal
	}
	if oauth.LooksIssued(x.Token) {
		return refusal
	}
	return limited
}
