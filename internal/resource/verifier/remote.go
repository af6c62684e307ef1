// Package verifier verifies the access tokens of an issuer in another process. Call New.
package verifier

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"sync/atomic"
	"time"

	"golang.org/x/sync/singleflight"

	"github.com/maypok86/otter/v2"

	"github.com/usher-mcp/usher/internal/oauth/accesstoken"
	"github.com/usher-mcp/usher/internal/oauth/jwks"
	"github.com/usher-mcp/usher/internal/resource"
)

const (
	cacheSize = 10_000
	trustJWT  = time.Minute // then the signature is checked again, in case its key was withdrawn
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
	keys   *jwks.Source
	known  *otter.Cache[string, verdict]
	asking singleflight.Group
	found  atomic.Pointer[string] // the introspection endpoint
}

type verdict struct {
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
	v := &Verifier{Config: c, keys: jwks.Of(c.Client, c.Issuer), known: otter.Must(&otter.Options[string, verdict]{MaximumSize: cacheSize})}
	if c.JWKSURL != "" {
		v.keys = jwks.At(c.Client, c.JWKSURL)
	}
	return v
}

func invalid(why any) error { return fmt.Errorf("%w: %v", resource.ErrInvalidToken, why) }

// Verify returns the caller that token stands for. A fault of the token wraps gate.ErrInvalidToken.
func (v *Verifier) Verify(ctx context.Context, token string) (*resource.Caller, error) {
	now := time.Now()
	if known, ok := v.known.GetIfPresent(token); ok && now.Before(known.until) && now.Before(known.caller.Expires) {
		return known.caller, nil
	}
	read, trust := v.readJWT, trustJWT
	if v.Introspection != nil {
		read, trust = v.introspect, v.Introspection.CacheTTL
	}
	c, err := read(ctx, token)
	if err != nil {
		return nil, err
	}
	if err := c.check(v.Issuer, v.Resource, now); err != nil {
		return nil, invalid(err)
	}
	caller := c.caller()
	v.known.Set(token, verdict{caller, now.Add(trust)})
	return caller, nil
}

func (v *Verifier) readJWT(ctx context.Context, token string) (*claims, error) {
	parsed, err := accesstoken.ParseJWT(token)
	if err != nil {
		return nil, invalid("it is not a JWT with an accepted algorithm")
	}
	// Many issuers do not mark their access tokens as RFC 9068 asks. Any other mark is refused.
	if typ := accesstoken.TypOf(parsed); typ != accesstoken.Typ && typ != "jwt" && typ != "" {
		return nil, invalid("it is not an access token")
	}
	if err := v.keys.Verify(ctx, parsed); errors.Is(err, jwks.ErrSignature) {
		return nil, invalid(err)
	} else if err != nil {
		return nil, err
	}
	// Read apart from the signature, so that an odd claim does not pass for an unknown key.
	c := new(claims)
	if parsed.UnsafeClaimsWithoutVerification(c) != nil {
		return nil, invalid("one of its claims has an unexpected type")
	}
	return c, nil
}
