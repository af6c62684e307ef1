package authserver

import (
	"errors"
	"net/http"
	"strings"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/authserver/issue"
	"github.com/usher-mcp/usher/internal/authserver/refusal"
	"github.com/usher-mcp/usher/internal/grants"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/oauth/dpop"
	"github.com/usher-mcp/usher/internal/resource"
	"github.com/usher-mcp/usher/internal/store"
	"github.com/usher-mcp/usher/internal/support/httpx"
	"github.com/usher-mcp/usher/internal/support/limit"
)

// userinfoEndpoint is OpenID Connect Core §5.3.
type userinfoEndpoint struct {
	url        string
	store      *store.Store
	grants     *grants.Checker
	proofs     dpop.Checker
	tokenLimit *limit.Limiter
	refusals   refusal.Recorder
}

func (b *builder) userinfoEndpoint() *userinfoEndpoint {
	return &userinfoEndpoint{
		url:        b.Config.URL + userinfoPath,
		store:      b.Store,
		grants:     b.Grants,
		proofs:     b.Proofs,
		tokenLimit: b.TokenLimit,
		refusals:   b.refusals,
	}
}

func (e *userinfoEndpoint) serve(w http.ResponseWriter, r *http.Request) error {
	token, err := e.authenticate(w, r)
	if err != nil {
		return e.refuse(w, r, err)
	}
	if token.Claims.IdentityScopes == "" {
		challenge := resource.ChallengeScheme(r, false) + ` error="insufficient_scope", scope="openid"`
		w.Header().Set("WWW-Authenticate", challenge)
		return oauth.Errorf(oauth.InsufficientScope, "the token lacks the scope openid")
	}
	httpx.WriteJSON(w, http.StatusOK, issue.ProfileOf(token.User, strings.Fields(token.Claims.IdentityScopes)))
	return nil
}

// authenticate checks the request's access token. For a bound token it also checks and spends the DPoP proof.
func (e *userinfoEndpoint) authenticate(w http.ResponseWriter, r *http.Request) (*grants.Token, error) {
	ctx := r.Context()
	rawToken, err := resource.AccessToken(r)
	if err != nil {
		return nil, err
	}
	token, err := e.grants.Introspect(ctx, rawToken)
	if err != nil {
		return nil, err
	}
	proof, err := resource.CheckProof(w, r, e.proofs, rawToken, token.Claims.Bound.Key, e.url)
	if err != nil {
		return nil, err
	}
	if proof == nil {
		return token, nil
	}
	// Spending a proof is a write, so it counts against the user's limit.
	if err := e.tokenLimit.Take(ctx, token.Claims.Subject); err != nil {
		return nil, err
	}
	if err := issue.SpendProof(ctx, e.store, proof); err != nil {
		return nil, err
	}
	return token, nil
}

// refuse sets the challenge for an error of authenticate, and returns what the client is told.
func (e *userinfoEndpoint) refuse(w http.ResponseWriter, r *http.Request, err error) error {
	if errors.Is(err, resource.ErrNoToken) {
		w.Header().Set("WWW-Authenticate", bearerChallenge)
		return oauth.Errorf(oauth.InvalidToken, "send an access token in the Authorization header")
	}
	tokenErr := resource.TokenError(err)
	if tokenErr == nil {
		return err // It is an outage or a rate limit.
	}
	w.Header().Set("WWW-Authenticate", resource.ChallengeScheme(r, false)+` error="`+tokenErr.Code+`"`)
	if tokenErr.Code == oauth.UseNonce {
		return tokenErr // Asking for a nonce is an ordinary step, and counts as no failure.
	}
	rawToken, _ := resource.AccessToken(r)
	event := audit.Event{Type: audit.AuthFailure, Detail: err.Error()}.With(audit.ExplanationOf(err))
	return e.refusals.RefuseCredential(r.Context(), "", rawToken, event, tokenErr)
}
