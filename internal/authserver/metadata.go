package authserver

import (
	"net/http"
	"slices"
	"strings"

	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/oauth/accesstoken"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/support/httpx"
	"github.com/usher-mcp/usher/internal/web/route"
)

var authMethods = []string{oauth.AuthNone, oauth.AuthBasic, oauth.AuthPost, oauth.AuthKey}

// discovery returns the handler of the metadata that clients look for at path, or nil.
func (s *Server) discovery(path string) route.Handler {
	switch {
	case s.asksFor(metadataPath, path):
		return s.metadata
	case s.asksFor(openIDPath, path):
		return s.openIDMetadata
	}
	return nil
}

// asksFor reports whether path is wellKnown, alone or with a server's path before or after it.
func (s *Server) asksFor(wellKnown, path string) bool {
	before, after, ok := strings.Cut(strings.TrimSuffix(path, "/"), wellKnown)
	if !ok || before != "" && after != "" {
		return false
	}
	return before+after == "" || s.Servers.All().Find(s.Config.URL+before+after) != nil
}

// metadata is RFC 8414 §3.
func (s *Server) metadata(w http.ResponseWriter, _ *http.Request) error {
	return publish(w, s.describeSelf())
}

func (s *Server) describeSelf() oauth.ServerMetadata {
	issuer, methods := s.Config.URL, authMethods
	if s.Config.TLS.ClientCertificates {
		methods = policy.Union(methods, oauth.AuthCertificate)
	}
	m := oauth.ServerMetadata{
		Issuer: issuer, AuthorizationEndpoint: issuer + authorizePath, TokenEndpoint: issuer + tokenPath,
		RevocationEndpoint: issuer + revokePath, JWKSURI: issuer + jwksPath,
		Scopes: slices.Clone(policy.UmbrellaScopes), ResponseTypes: []string{"code"}, ResponseModes: []string{"query"},
		GrantTypes: policy.Filter(oauth.GrantTypes, s.offers), TokenAuthMethods: methods, RevocationAuthMethods: methods,
		DeviceEndpoint: issuer + deviceCodePath, IntrospectionEndpoint: issuer + introspectPath,
		IntrospectionAuthMethods:    policy.Filter(methods, func(m string) bool { return m != oauth.AuthNone }),
		IntrospectionAuthAlgorithms: accesstoken.AlgorithmNames(), IntrospectionAlgorithms: []string{s.Config.Tokens.Algorithm},
		ChallengeMethods: []string{"S256"}, ProofAlgorithms: accesstoken.AlgorithmNames(),
		IssParameter: s.Config.Authorize.SendIss, MetadataDocuments: s.Documents != nil,
		TokenAuthAlgorithms: accesstoken.AlgorithmNames(), RevocationAuthAlgorithms: accesstoken.AlgorithmNames(),
	}
	if s.Config.Registration.Mode != config.RegistrationOff {
		m.RegistrationEndpoint = issuer + registerPath
	}
	if s.Config.Tokens.Refresh {
		m.Scopes = append(m.Scopes, policy.OfflineAccess)
	}
	return m
}

func (s *Server) jwks(w http.ResponseWriter, r *http.Request) error {
	set, err := s.Keys.Public(r.Context())
	if err != nil {
		return err
	}
	return publish(w, set)
}

func publish(w http.ResponseWriter, document any) error {
	w.Header().Set("Cache-Control", "public, max-age=60")
	httpx.WriteJSON(w, http.StatusOK, document)
	return nil
}
