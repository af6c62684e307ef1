package authserver

import (
	"cmp"
	stdjson "encoding/json"
	"io"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/usher-mcp/usher/internal/assertion"
	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/httpx"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/route"
	"github.com/usher-mcp/usher/internal/store"
)

// The most that an anonymous caller can have stored.
const (
	maxRedirectURIs  = 20
	maxRedirectBytes = 4096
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
	now := time.Now().UTC().Truncate(time.Second)
	client := &store.Client{
		ID: oauth.NewID(), Source: store.SourceRegistration, CreatedAt: now, ExpiresAt: time.Now().Add(s.Config.Registration.UnusedTTL),
	}
	if err := s.declare(client, asked); err != nil {
		return err
	}
	reply := oauth.ClientMetadata{
		ClientID: client.ID, IssuedAt: now.Unix(), Name: client.Name, RedirectURIs: client.RedirectURIs,
		GrantTypes: client.GrantTypes, ResponseTypes: []string{"code"}, AuthMethod: cmp.Or(asked.AuthMethod, oauth.AuthBasic),
	}
	if asked.ApplicationType == "native" || asked.ApplicationType == "web" {
		reply.ApplicationType = asked.ApplicationType
	}
	if !slices.Contains(authMethods, reply.AuthMethod) {
		return oauth.Errorf(oauth.InvalidClientMetadata, "token_endpoint_auth_method must be one of %s", strings.Join(authMethods, ", "))
	}
	if reply.AuthMethod == oauth.AuthKey {
		if client.Keys, client.KeysURL, err = assertion.CheckKeys(*cmp.Or(asked.Keys, new(stdjson.RawMessage)), asked.KeysURL); err != nil {
			return oauth.Errorf(oauth.InvalidClientMetadata, "%v", err)
		}
		reply.Keys, reply.KeysURL = asked.Keys, asked.KeysURL
	} else if reply.AuthMethod != oauth.AuthNone {
		reply.Secret, reply.SecretExpiresAt = oauth.NewSecret(), new(int64)
		client.SecretHash = oauth.Hash(reply.Secret)
	}
	if err := s.Store.Register(ctx, client, s.Config.Registration.MaxUnused); err != nil {
		return err
	}
	s.Audit.Record(ctx, audit.Event{Type: audit.ClientRegistered, Client: client.ID, Detail: client.Name})
	httpx.WriteJSON(w, http.StatusCreated, reply)
	return nil
}

func (s *Server) mayRegister(w http.ResponseWriter, r *http.Request) error {
	switch s.Config.Registration.Mode {
	case config.RegistrationOpen:
		return nil
	case config.RegistrationToken:
		scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
		if token != "" && strings.EqualFold(scheme, "Bearer") && oauth.Equal(oauth.Hash(token), oauth.Hash(s.Config.Registration.Token)) {
			return nil
		}
		w.Header().Set("WWW-Authenticate", "Bearer")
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
		return nil, oauth.Errorf(oauth.InvalidClientMetadata, "the body is not client metadata in JSON: %s", oauth.JSONFault(err))
	}
	return m, nil
}

// openGrants returns those of the grant types that a client may give itself.
func (s *Server) openGrants(asked []string) (grants []string) {
	if len(asked) == 0 {
		asked = []string{oauth.GrantCode, oauth.GrantRefresh}
	}
	return policy.Union(nil, policy.Keep(oauth.GrantTypes, func(g string) bool { return s.offers(g) && slices.Contains(asked, g) })...)
}

// declare gives client as much of what it says about itself as the rules allow.
func (s *Server) declare(client *store.Client, m *oauth.ClientMetadata) error {
	client.Name = oauth.DisplayName(m.Name)
	client.GrantTypes = s.openGrants(m.GrantTypes)
	if !slices.Contains(client.GrantTypes, oauth.GrantCode) {
		return oauth.Errorf(oauth.InvalidClientMetadata, "grant_types must include %s", oauth.GrantCode)
	}
	if len(m.ResponseTypes) > 0 && !slices.Contains(m.ResponseTypes, "code") {
		return oauth.Errorf(oauth.InvalidClientMetadata, "response_types must include code")
	}
	if len(m.RedirectURIs) > maxRedirectURIs || len(strings.Join(m.RedirectURIs, "")) > maxRedirectBytes {
		return oauth.Errorf(oauth.InvalidRedirectURI, "give at most %d redirect URIs, of %d bytes in all", maxRedirectURIs, maxRedirectBytes)
	}
	refusal := oauth.Errorf(oauth.InvalidRedirectURI, "redirect_uris is required")
	client.RedirectURIs = nil
	for _, uri := range m.RedirectURIs {
		if err := s.Config.RedirectRules().Check(uri); err != nil {
			refusal = oauth.Errorf(oauth.InvalidRedirectURI, "%v", err)
		} else {
			client.RedirectURIs = policy.Union(client.RedirectURIs, uri)
		}
	}
	if len(client.RedirectURIs) == 0 {
		return refusal
	}
	return nil
}
