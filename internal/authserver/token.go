package authserver

import (
	"context"
	"net/http"
	"slices"

	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/store"
	"github.com/usher-mcp/usher/internal/support/httpx"
)

type grantHandler func(*Server, context.Context, *request) (*oauth.TokenResponse, error)

var grantHandlers = map[string]grantHandler{
	oauth.GrantCode:      (*Server).redeemCode,
	oauth.GrantRefresh:   (*Server).refresh,
	oauth.GrantMachine:   (*Server).machine,
	oauth.GrantDevice:    (*Server).redeemDevice,
	oauth.GrantExchange:  (*Server).exchange,
	oauth.GrantAssertion: (*Server).assertionGrant,
}

// offers reports whether the settings allow a grant type.
func (s *Server) offers(grantType string) bool {
	switch grantType {
	case oauth.GrantRefresh:
		return s.Config.Tokens.Refresh
	case oauth.GrantAssertion:
		return s.Issuers.Any()
	}
	return slices.Contains(oauth.GrantTypes, grantType)
}

func (s *Server) mayUse(client *store.Client, grantType string) error {
	switch {
	case !s.offers(grantType):
		return oauth.Errorf(oauth.UnsupportedGrantType, "this server does not have the grant type %s", grantType)
	case !slices.Contains(client.GrantTypes, grantType):
		return oauth.Errorf(oauth.UnauthorizedClient, "this client does not have the grant type %s", grantType)
	}
	return nil
}

// token is RFC 6749 §3.2.
func (s *Server) token(w http.ResponseWriter, r *http.Request) error {
	if err := readForm(r); err != nil {
		return err
	}
	proof, err := s.readProof(w, r)
	if err != nil {
		return err
	}
	req, err := s.identifyForGrant(w, r)
	if err != nil {
		return err
	}
	req.proof = proof
	grantType, err := req.required("grant_type")
	if err != nil {
		return err
	}
	if err := s.mayUse(req.client, grantType); err != nil {
		return err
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
