package authserver

import (
	"io"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/store"
	"github.com/usher-mcp/usher/internal/support/httpx"
	"github.com/usher-mcp/usher/internal/web/route"
)

// register is RFC 7591 §3.
func (s *Server) register(w http.ResponseWriter, r *http.Request) error {
	ctx := r.Context()
	if err := s.mayRegister(w, r); err != nil {
		return err
	}
	if err := s.Registrations.Take(ctx, httpx.Network(ctx)); err != nil {
		return err
	}
	asked, err := readMetadata(r)
	if err != nil {
		return err
	}
	token := oauth.NewSecret()
	client := &store.Client{
		ID: oauth.NewID(), Source: store.SourceRegistration, ManagementHash: oauth.Hash(token),
		CreatedAt: time.Now().UTC().Truncate(time.Second), ExpiresAt: time.Now().Add(s.Config.Registration.UnusedTTL),
	}
	secret, err := s.declare(client, asked)
	if err != nil {
		return err
	}
	if err := s.Store.Register(ctx, client, s.Config.Registration.MaxUnused); err != nil {
		return err
	}
	s.Audit.Record(ctx, audit.Event{Type: audit.ClientRegistered, Client: client.ID, Detail: client.Name})
	httpx.WriteJSON(w, http.StatusCreated, s.registration(client, secret, token))
	return nil
}

// registration is RFC 7591 §3.2.1. secret is empty unless it has just been made.
func (s *Server) registration(client *store.Client, secret, token string) oauth.ClientMetadata {
	m := oauth.ClientMetadata{
		ClientID: client.ID, IssuedAt: client.CreatedAt.Unix(), Secret: secret, Name: client.Name, RedirectURIs: client.RedirectURIs,
		GrantTypes: client.GrantTypes, AuthMethod: client.AuthMethod, ApplicationType: client.ApplicationType, KeysURL: client.KeysURL,
		ManagementToken: token, ManagementURI: s.Config.URL + registerPath + "/" + client.ID,
	}
	if slices.Contains(client.GrantTypes, oauth.GrantCode) {
		m.ResponseTypes = []string{"code"}
	}
	if client.SecretHash != "" {
		m.SecretExpiresAt = new(int64)
	}
	if client.Keys != nil {
		m.Keys = &client.Keys
	}
	return m
}

// bearerChallenge has a realm because a challenge needs a parameter (RFC 6750 §3).
const bearerChallenge = `Bearer realm="usher"`

func bearer(r *http.Request) string {
	if scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " "); strings.EqualFold(scheme, "Bearer") {
		return token
	}
	return ""
}

func (s *Server) mayRegister(w http.ResponseWriter, r *http.Request) error {
	switch s.Config.Registration.Mode {
	case config.RegistrationOpen:
		return nil
	case config.RegistrationToken:
		if token := bearer(r); token != "" && oauth.Equal(oauth.Hash(token), oauth.Hash(s.Config.Registration.Token)) {
			return nil
		}
		w.Header().Set("WWW-Authenticate", bearerChallenge)
		return s.failed(r.Context(), "", audit.Event{Type: audit.AuthFailure, Detail: "wrong registration token"},
			oauth.Errorf(oauth.InvalidToken, "registration needs the registration token, as a Bearer token; ask the operator for it"))
	}
	return oauth.Errorf(oauth.AccessDenied, "registration is turned off; ask the operator for a client id").WithStatus(http.StatusForbidden)
}

func readMetadata(r *http.Request) (*oauth.ClientMetadata, error) {
	body, err := io.ReadAll(r.Body)
	if err != nil {
		return nil, route.BodyError(err)
	}
	m := new(oauth.ClientMetadata)
	if err := json.Unmarshal(body, m); err != nil {
		return nil, oauth.Errorf(oauth.InvalidClientMetadata, "the body is not client metadata in JSON: %s", oauth.ExplainJSONError(err))
	}
	return m, nil
}
