package authserver

import (
	"net/http"
	"slices"
	"strings"

	"github.com/usher-mcp/usher/internal/authserver/assertion"
	"github.com/usher-mcp/usher/internal/authserver/issue"
	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/keys"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/oauth/accesstoken"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/servers"
	"github.com/usher-mcp/usher/internal/support/httpx"
	"github.com/usher-mcp/usher/internal/web/route"
)

// authMethods lists the methods of client authentication that every configuration has, and a registration may choose.
var authMethods = []string{oauth.AuthNone, oauth.AuthBasic, oauth.AuthPost, oauth.AuthKey}

// metadataEndpoints publishes the server's metadata, for OAuth and for OpenID Connect, and its public keys.
type metadataEndpoints struct {
	config           *config.Config
	keys             *keys.Ring
	servers          *servers.Registry
	grantTypes       offeredGrantTypes
	acceptsDocuments bool
	issuers          *assertion.Issuers
}

func (b *builder) metadataEndpoints() *metadataEndpoints {
	return &metadataEndpoints{
		config:           b.Config,
		keys:             b.Keys,
		servers:          b.Servers,
		grantTypes:       b.grantTypes,
		acceptsDocuments: b.Documents != nil,
		issuers:          b.Issuers,
	}
}

// handlerFor returns the handler of the metadata that clients look for at path, or nil.
func (e *metadataEndpoints) handlerFor(path string) route.Handler {
	switch {
	case e.isSpellingOf(metadataPath, path):
		return e.serveOAuth
	case e.isSpellingOf(openIDPath, path):
		return e.serveOpenID
	}
	return nil
}

// isSpellingOf reports whether path is wellKnown: alone, or with the path of the issuer or of an MCP server either
// before or after it. The issuer's path may also stand before it, and the rest of a server's after it.
func (e *metadataEndpoints) isSpellingOf(wellKnown, path string) bool {
	before, after, found := strings.Cut(strings.TrimSuffix(path, "/"), wellKnown)
	if !found {
		return false
	}
	base := e.config.BasePath()
	if before != "" && before != base && after != "" {
		return false
	}
	around := before + after
	return around == "" || around == base || e.servers.All().Find(e.config.Origin()+around) != nil
}

// serveOAuth is RFC 8414 §3.
func (e *metadataEndpoints) serveOAuth(w http.ResponseWriter, _ *http.Request) error {
	writeCacheable(w, e.oauthMetadata())
	return nil
}

func (e *metadataEndpoints) oauthMetadata() oauth.ServerMetadata {
	issuer := e.config.URL
	methods := authMethods
	if e.config.TLS.ClientCertificates {
		methods = policy.Union(methods, oauth.AuthCertificate)
	}
	confidentialMethods := policy.Filter(methods, func(method string) bool { return method != oauth.AuthNone })
	algorithms := accesstoken.AlgorithmNames()
	metadata := oauth.ServerMetadata{
		Issuer:                issuer,
		AuthorizationEndpoint: issuer + authorizePath,
		TokenEndpoint:         issuer + tokenPath,
		RevocationEndpoint:    issuer + revokePath,
		IntrospectionEndpoint: issuer + introspectPath,
		DeviceEndpoint:        issuer + deviceCodePath,
		JWKSURI:               issuer + jwksPath,

		Scopes:            slices.Clone(policy.UmbrellaScopes),
		ResponseTypes:     []string{"code"},
		ResponseModes:     []string{"query"},
		GrantTypes:        e.grantTypes.names(),
		ChallengeMethods:  []string{"S256"},
		IssParameter:      e.config.Authorize.SendIss,
		MetadataDocuments: e.acceptsDocuments,

		TokenAuthMethods:         methods,
		RevocationAuthMethods:    methods,
		IntrospectionAuthMethods: confidentialMethods,

		TokenAuthAlgorithms:         algorithms,
		RevocationAuthAlgorithms:    algorithms,
		IntrospectionAuthAlgorithms: algorithms,
		ProofAlgorithms:             algorithms,
		IntrospectionAlgorithms:     []string{e.config.Tokens.Algorithm},
	}
	if e.config.Registration.Mode != config.RegistrationOff {
		metadata.RegistrationEndpoint = issuer + registerPath
	}
	if e.issuers.AnyProvider() {
		metadata.GrantProfiles = []string{oauth.ProfileIdentityGrant}
	}
	if e.config.Tokens.Refresh {
		metadata.Scopes = append(metadata.Scopes, policy.OfflineAccess)
	}
	return metadata
}

// openIDMetadata is the document of OpenID Connect Discovery §3.
type openIDMetadata struct {
	oauth.ServerMetadata
	Userinfo     string   `json:"userinfo_endpoint"`
	SubjectTypes []string `json:"subject_types_supported"`
	Algorithms   []string `json:"id_token_signing_alg_values_supported"`
	Claims       []string `json:"claims_supported"`
	Prompts      []string `json:"prompt_values_supported"`
	RequestURI   bool     `json:"request_uri_parameter_supported"` // always written, because absent means true
}

func (e *metadataEndpoints) serveOpenID(w http.ResponseWriter, r *http.Request) error {
	// An RSA key is slow to make, so that waits until a relying party is about to read the key set.
	if err := e.keys.EnsureIDTokenKey(r.Context(), issue.IDTokenAlgorithm); err != nil {
		return err
	}
	metadata := openIDMetadata{
		ServerMetadata: e.oauthMetadata(),
		Userinfo:       e.config.URL + userinfoPath,
		SubjectTypes:   []string{"public"},
		Algorithms:     []string{issue.IDTokenAlgorithm},
		Claims: []string{
			"sub", "iss", "aud", "iat", "exp", "auth_time", "nonce",
			"name", "preferred_username", "email", "email_verified", "groups",
		},
		Prompts:    []string{"none", "login", "consent", "select_account"},
		RequestURI: false,
	}
	metadata.Scopes = append(metadata.Scopes, policy.IdentityScopes...)
	writeCacheable(w, metadata)
	return nil
}

func (e *metadataEndpoints) serveKeys(w http.ResponseWriter, r *http.Request) error {
	keySet, err := e.keys.Public(r.Context())
	if err != nil {
		return err
	}
	writeCacheable(w, keySet)
	return nil
}

func writeCacheable(w http.ResponseWriter, document any) {
	w.Header().Set("Cache-Control", "public, max-age=60")
	httpx.WriteJSON(w, http.StatusOK, document)
}
