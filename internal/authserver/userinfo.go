package authserver

import (
	"errors"
	"net/http"
	"strings"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/grants"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/resource"
	"github.com/usher-mcp/usher/internal/support/httpx"
)

// userinfo is OpenID Connect Core §5.3.
func (s *Server) userinfo(w http.ResponseWriter, r *http.Request) error {
	t, err := s.presentedToken(w, r)
	switch refusal := resource.TokenError(err); {
	case errors.Is(err, resource.ErrNoToken):
		w.Header().Set("WWW-Authenticate", bearerChallenge)
		return oauth.Errorf(oauth.InvalidToken, "send an access token in the Authorization header")
	case refusal != nil:
		if w.Header().Set("WWW-Authenticate", resource.ChallengeScheme(r, false)+` error="`+refusal.Code+`"`); refusal.Code == oauth.UseNonce {
			return refusal
		}
		token, _ := resource.AccessToken(r)
		return s.refused(r.Context(), "", token, audit.Event{Type: audit.AuthFailure, Detail: err.Error()}, refusal)
	case err != nil:
		return err
	case t.Claims.Identity == "":
		w.Header().Set("WWW-Authenticate", resource.ChallengeScheme(r, false)+` error="insufficient_scope", scope="openid"`)
		return oauth.Errorf(oauth.InsufficientScope, "the token lacks the scope openid")
	}
	httpx.WriteJSON(w, http.StatusOK, profileOf(t.User, strings.Fields(t.Claims.Identity)))
	return nil
}

func (s *Server) presentedToken(w http.ResponseWriter, r *http.Request) (*grants.Token, error) {
	token, err := resource.AccessToken(r)
	if err != nil {
		return nil, err
	}
	t, err := s.Grants.Introspect(r.Context(), token)
	if err != nil {
		return nil, err
	}
	proof, err := resource.CheckProof(w, r, s.Proofs, token, t.Claims.Bound.Key, s.Config.URL+userinfoPath)
	if proof != nil {
		if err = s.Tokens.Take(r.Context(), t.Claims.Subject); err == nil {
			err = s.spendProof(r.Context(), proof)
		}
	}
	return t, err
}
