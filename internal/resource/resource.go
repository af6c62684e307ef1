// Package resource is the protected resource of the MCP specification, for package
// guard and for the gateway. For each request call Token, verify it, then call
// Possession, ReadCall and Decide; Refuse and Deny answer what does not pass.
package resource

import (
	"fmt"
	"net/http"
	"strings"

	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/oauth/dpop"
	"github.com/usher-mcp/usher/internal/policy"
)

// Config describes one protected resource.
type Config struct {
	Server *policy.Server
	Issuer string

	Metadata        oauth.ResourceMetadata // the optional members; the others are filled in
	PrivateTools    bool                   // keep the tools' names out of the metadata
	HideUnscoped    bool                   // list only the tools that a token covers
	ExplicitDenials bool                   // answer what policy forbids with 403, not like an unknown name

	Proofs dpop.Checker
}

// Protected does not change, and is safe for concurrent use.
type Protected struct {
	Config
	origin    string
	spellings []spelling // the configured one first
}

// New checks c and returns its Gate.
func New(c Config) (*Protected, error) {
	resource, err := oauth.ParseResource(c.Server.Resource)
	if err != nil || resource.RawQuery != "" {
		return nil, fmt.Errorf("the resource %q must be an http(s) URL with no query or fragment", c.Server.Resource)
	}
	if _, err := oauth.ParseResource(c.Issuer); err != nil {
		return nil, fmt.Errorf("the issuer %q must be the authorization server's http(s) URL", c.Issuer)
	}
	for _, s := range c.Server.DefaultScopes {
		if !policy.IsScopeToken(s) {
			return nil, fmt.Errorf("the scope %q must be printable ASCII with no space, quote or backslash", s)
		}
	}
	return &Protected{Config: c, origin: oauth.Origin(resource), spellings: spell(c.Server.Resource, resource)}, nil
}

// AccessToken finds the token in the one place where MCP allows it (RFC 6750 §2.1, RFC 9449 §7.1).
func AccessToken(r *http.Request) (string, error) {
	if r.URL.RawQuery != "" && r.URL.Query().Has("access_token") {
		return "", fmt.Errorf("%w: send it in the Authorization header, never in the URL", ErrInvalidToken)
	}
	if len(r.Header["Authorization"]) > 1 {
		return "", fmt.Errorf("%w: send one Authorization header", ErrInvalidToken)
	}
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	token = strings.TrimLeft(token, " ")
	if !strings.EqualFold(scheme, "Bearer") && !strings.EqualFold(scheme, dpop.Scheme) || token == "" {
		return "", ErrNoToken
	}
	return token, nil
}
