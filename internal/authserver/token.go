package authserver

import (
	"context"
	"net/http"
	"slices"

	"github.com/usher-mcp/usher/internal/httpx"
	"github.com/usher-mcp/usher/internal/oauth"
)

type grantHandler func(*Server, context.Context, *request) (*oauth.TokenResponse, error)

var grantHandlers = map[string]grantHandler{
	oauth.GrantCode:    (*Server).redeemCode,
	oauth.GrantRefresh: (*Server).refresh,
}

// offers reports whether the settings allow a grant type.
func (s *Server) offers(grantType string) bool {
	return slices.Contains(oauth.GrantTypes, grantType) && (grantType != oauth.GrantRefresh || s.Config.Tokens.Refresh)
}

// token is RFC 6749 §3.2.
func (s *Server) token(w http.ResponseWriter, r *http.Request) error {
	req, err := s.authenticate(w, r)
	if err != nil {
		return err
	}
	grantType, err := req.required("grant_type")
	switch {
	case err != nil:
		return err
	case !s.offers(grantType):
		return oauth.Errorf(oauth.UnsupportedGrantType, "this server does not have the grant type %s", grantType)
	case !slices.Contains(req.client.GrantTypes, grantType):
		return oauth.Errorf(oauth.UnauthorizedClient, "this client does not have the grant type %s", grantType)
	}
	reply, err := grantHandlers[grantType](s, r.Context(), req)
	if err != nil {
		return err
	}
	w.Header().Set("Pragma", "no-cache")
	httpx.WriteJSON(w, http.StatusOK, reply)
	return nil
}

func (req *request) required(name string) (string, error) {
	if value := req.form.Get(name); value != "" {
		return value, nil
	}
	return "", oauth.Errorf(oauth.InvalidRequest, "%s is required", name)
}
