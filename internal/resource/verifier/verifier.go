// Package verifier verifies the access tokens of an issuer in another process. Call New.
package verifier

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/maypok86/otter/v2"
	"golang.org/x/sync/singleflight"

	"github.com/usher-mcp/usher/internal/oauth/accesstoken"
	"github.com/usher-mcp/usher/internal/oauth/jwks"
	"github.com/usher-mcp/usher/internal/resource"
)

const (
	cacheSize = 10_000
	// jwtCacheTTL is how long a JWT is cached. Then its signature is checked again, in case its key was withdrawn.
	jwtCacheTTL = time.Minute
)

// Config names an issuer and a resource.
type Config struct {
	Issuer, Resource string
	JWKSURL          string         // empty: from the issuer's metadata
	Client           *http.Client   // nil: a plain one
	Introspection    *Introspection // nil: tokens are JWTs, checked here
}

// Verifier is safe for concurrent use.
type Verifier struct {
	Config
	keys               *jwks.Source
	cache              *otter.Cache[string, cachedCaller] // by token
	introspections     singleflight.Group                 // those in flight, by token
	discoveredEndpoint atomic.Pointer[string]             // for introspection
}

// cachedCaller is the caller that a valid token stands for, and the time at which the token is checked again.
type cachedCaller struct {
	caller *resource.Caller
	until  time.Time
}

// New returns a Verifier. It contacts nobody.
func New(c Config) *Verifier {
	client := http.Client{Timeout: 10 * time.Second}
	if c.Client != nil {
		client = *c.Client
	}
	client.CheckRedirect = func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	c.Client = &client
	v := &Verifier{
		Config: c,
		keys:   jwks.Of(c.Client, c.Issuer),
		cache:  otter.Must(&otter.Options[string, cachedCaller]{MaximumSize: cacheSize}),
	}
	if c.JWKSURL != "" {
		v.keys = jwks.At(c.Client, c.JWKSURL)
	}
	return v
}

// invalid returns an error that blames the token.
func invalid(why any) error { return fmt.Errorf("%w: %v", resource.ErrInvalidToken, why) }

// Verify returns the caller that token stands for. If the token is to blame, the error wraps
// resource.ErrInvalidToken. Any other error is an outage.
func (v *Verifier) Verify(ctx context.Context, token string) (*resource.Caller, error) {
	now := time.Now()
	cached, ok := v.cache.GetIfPresent(token)
	if ok && now.Before(cached.until) && now.Before(cached.caller.Expires) {
		return cached.caller, nil
	}
	read := v.readJWT
	ttl := jwtCacheTTL
	if v.Introspection != nil {
		read = v.introspect
		ttl = v.Introspection.CacheTTL
	}
	c, err := read(ctx, token)
	if err != nil {
		return nil, err
	}
	if err := c.check(v.Issuer, v.Resource, now); err != nil {
		return nil, invalid(err)
	}
	caller := c.caller()
	v.cache.Set(token, cachedCaller{caller: caller, until: now.Add(ttl)})
	return caller, nil
}

// readJWT checks a token's typ and signature, and returns its claims.
func (v *Verifier) readJWT(ctx context.Context, token string) (*claims, error) {
	parsed, err := accesstoken.ParseJWT(token)
	if err != nil {
		return nil, invalid("it is not a JWT with an accepted algorithm")
	}
	// Many issuers do not mark their access tokens as RFC 9068 asks. Any other mark is refused.
	typ := accesstoken.TypOf(parsed)
	if typ != accesstoken.Typ && typ != "jwt" && typ != "" {
		return nil, invalid("it is not an access token")
	}
	err = v.keys.Verify(ctx, parsed)
	if errors.Is(err, jwks.ErrSignature) {
		return nil, invalid(err)
	}
	if err != nil {
		return nil, err
	}
	// The claims are read in a step of their own. Otherwise one of an odd type would look like an unknown key.
	c := new(claims)
	if err := parsed.UnsafeClaimsWithoutVerification(c); err != nil {
		return nil, invalid("one of its claims has an unexpected type")
	}
	return c, nil
}
