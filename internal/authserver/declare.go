package authserver

import (
	"cmp"
	"encoding/json"
	"errors"
	"slices"
	"strings"

	"github.com/usher-mcp/usher/internal/authserver/assertion"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/store"
)

// The most that an anonymous caller can have stored.
const (
	maxRedirectURIs  = 20
	maxRedirectBytes = 4096
)

// openGrants returns those of the grant types that a client may give itself. Each needs a user's consent.
func (s *Server) openGrants(asked []string) (grants []string) {
	open := []string{oauth.GrantCode, oauth.GrantRefresh, oauth.GrantDevice, oauth.GrantExchange}
	if len(asked) == 0 {
		asked = open[:2]
	}
	return policy.Union(nil, policy.Filter(open, func(g string) bool { return s.offers(g) && slices.Contains(asked, g) })...)
}

// declare gives client as much of what it says about itself as the rules allow. It returns a secret if it has made one.
func (s *Server) declare(client *store.Client, m *oauth.ClientMetadata) (secret string, err error) {
	client.Name, client.GrantTypes, client.ApplicationType = oauth.DisplayName(m.Name), s.openGrants(m.GrantTypes), ""
	if m.ApplicationType == "native" || m.ApplicationType == "web" {
		client.ApplicationType = m.ApplicationType
	}
	redirects := slices.Contains(client.GrantTypes, oauth.GrantCode)
	switch {
	case !redirects && !slices.Contains(client.GrantTypes, oauth.GrantDevice):
		return "", oauth.Errorf(oauth.InvalidClientMetadata, "grant_types must include %s or %s", oauth.GrantCode, oauth.GrantDevice)
	case redirects && len(m.ResponseTypes) > 0 && !slices.Contains(m.ResponseTypes, "code"):
		return "", oauth.Errorf(oauth.InvalidClientMetadata, "response_types must include code")
	case m.IDTokenAlgorithm != "" && m.IDTokenAlgorithm != idAlgorithm:
		return "", oauth.Errorf(oauth.InvalidClientMetadata, "id_token_signed_response_alg must be %s", idAlgorithm)
	}
	uris, err := s.allowedRedirects(m.RedirectURIs)
	if err != nil && redirects {
		return "", err
	}
	client.Approved = client.Approved && len(policy.Union(client.RedirectURIs, uris...)) == len(client.RedirectURIs)
	client.RedirectURIs = uris
	secret, err = declareMethod(client, m)
	if err == nil && errors.Is(store.CheckSize(client), store.ErrTooLarge) {
		return "", oauth.Errorf(oauth.InvalidClientMetadata,
			"the registration is larger than %d KiB; give jwks_uri, or fewer redirect URIs", store.MaxAnonymousRow>>10)
	}
	return secret, err
}

// allowedRedirects drops the URIs that the rules bar, and fails if none is left.
func (s *Server) allowedRedirects(asked []string) (uris []string, err error) {
	if len(asked) > maxRedirectURIs || len(strings.Join(asked, "")) > maxRedirectBytes {
		return nil, oauth.Errorf(oauth.InvalidRedirectURI, "give at most %d redirect URIs, of %d bytes in all", maxRedirectURIs, maxRedirectBytes)
	}
	refusal := oauth.Errorf(oauth.InvalidRedirectURI, "redirect_uris is required")
	for _, uri := range asked {
		if err := s.Config.RedirectRules().Check(uri); err != nil {
			refusal = oauth.Errorf(oauth.InvalidRedirectURI, "%v", err)
		} else {
			uris = policy.Union(uris, uri)
		}
	}
	if len(uris) == 0 {
		return nil, refusal
	}
	return uris, nil
}

func declareMethod(client *store.Client, m *oauth.ClientMetadata) (secret string, err error) {
	client.AuthMethod, client.Keys, client.KeysURL = cmp.Or(m.AuthMethod, oauth.AuthBasic), nil, ""
	switch client.AuthMethod {
	case oauth.AuthKey:
		if client.Keys, client.KeysURL, err = assertion.CheckKeys(*cmp.Or(m.Keys, new(json.RawMessage)), m.KeysURL); err != nil {
			return "", oauth.Errorf(oauth.InvalidClientMetadata, "%v", err)
		}
		fallthrough
	case oauth.AuthNone:
		client.SecretHash = ""
	case oauth.AuthBasic, oauth.AuthPost:
		if client.SecretHash == "" {
			secret = oauth.NewSecret()
			client.SecretHash = oauth.Hash(secret)
		}
	default:
		return "", oauth.Errorf(oauth.InvalidClientMetadata, "token_endpoint_auth_method must be one of %s", strings.Join(authMethods, ", "))
	}
	return secret, nil
}
