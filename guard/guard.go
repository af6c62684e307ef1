// Package guard makes an HTTP handler an OAuth 2.1 protected resource, as the
// MCP specification describes one. Call New, wrap the MCP handler in Protect,
// and serve Metadata under /.well-known/oauth-protected-resource.
package guard

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/usher-mcp/usher/internal/oauth"
)

// Config describes one protected resource.
type Config struct {
	// Resource is the MCP server's public URL, and the audience of its tokens.
	Resource string
	// Issuer is the authorization server that clients are sent to.
	Issuer string
	// DefaultScopes are what a challenge asks for. Empty names none.
	DefaultScopes []string
	// Verify checks a bearer token, its audience included. See ErrInvalidToken
	// and ErrInsufficientScope for what its errors mean.
	Verify func(ctx context.Context, token string) (*Caller, error)
	// OnRefusal, if set, sees each refusal before it is sent: ErrNoToken, an
	// ErrInvalidToken, or Verify's error. It returns true if it has answered
	// the request itself. It cannot let a request pass.
	OnRefusal func(w http.ResponseWriter, r *http.Request, err error) (answered bool)
}

// Guard protects one resource. It is safe for concurrent use.
type Guard struct {
	config    Config
	spellings []spelling // the configured one first
}

// New checks c and returns its Guard.
func New(c Config) (*Guard, error) {
	resource, err := oauth.ParseResource(c.Resource)
	if err != nil || resource.RawQuery != "" {
		return nil, fmt.Errorf("guard: Resource %q must be an http(s) URL with no query or fragment", c.Resource)
	}
	if _, err := oauth.ParseResource(c.Issuer); err != nil {
		return nil, fmt.Errorf("guard: Issuer %q must be the authorization server's http(s) URL", c.Issuer)
	}
	if c.Verify == nil {
		return nil, errors.New("guard: Verify is required")
	}
	for _, s := range c.DefaultScopes {
		if s == "" || strings.Contains(s, " ") || oauth.Printable(s) != s {
			return nil, fmt.Errorf("guard: scope %q must be printable ASCII with no space, quote or backslash", s)
		}
	}
	c.DefaultScopes = slices.Clone(c.DefaultScopes)
	return &Guard{config: c, spellings: spell(c.Resource, resource)}, nil
}

// Protect passes to next only requests with a valid token. CallerFrom tells
// next who is calling.
func (g *Guard) Protect(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		caller, err := g.authenticate(r)
		if err != nil {
			g.Refuse(w, r, err)
			return
		}
		next.ServeHTTP(w, r.WithContext(context.WithValue(r.Context(), callerKey{}, caller)))
	})
}

func (g *Guard) authenticate(r *http.Request) (*Caller, error) {
	token, err := bearer(r)
	if err != nil {
		return nil, err
	}
	caller, err := g.config.Verify(r.Context(), token)
	if err == nil && caller == nil {
		return nil, errors.New("guard: Verify returned neither a caller nor an error")
	}
	return caller, err
}

// bearer finds the token in the one place where MCP allows it (RFC 6750 §2.1).
func bearer(r *http.Request) (string, error) {
	if r.URL.RawQuery != "" && r.URL.Query().Has("access_token") {
		return "", fmt.Errorf("%w: send it in the Authorization header, never in the URL", ErrInvalidToken)
	}
	if len(r.Header["Authorization"]) > 1 {
		return "", fmt.Errorf("%w: send one Authorization header", ErrInvalidToken)
	}
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	token = strings.TrimLeft(token, " ")
	if !strings.EqualFold(scheme, "Bearer") || token == "" {
		return "", ErrNoToken
	}
	return token, nil
}
