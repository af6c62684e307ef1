// Package assertion checks the JWTs of RFC 7523, by which a client proves who it
// is or whom it acts for. Call Parse.
package assertion

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/go-jose/go-jose/v4/jwt"

	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/oauth/accesstoken"
	"github.com/usher-mcp/usher/internal/oauth/jwks"
	"github.com/usher-mcp/usher/internal/store"
)

// skew is how far the signer's clock may be ahead.
const skew = time.Minute

// maxAssertion leaves room for some hundred groups.
const maxAssertion = 24 << 10

// ErrInvalid marks a fault of the assertion. Any other error is an outage.
var ErrInvalid = errors.New("invalid assertion")

// Invalid returns an ErrInvalid.
func Invalid(why any) error { return fmt.Errorf("%w: %v", ErrInvalid, why) }

// JWT is an assertion whose signature has not been checked.
type JWT struct {
	Unverified jwt.Claims // good only for finding the keys
	Typ        string     // in lower case, without application/
	token      *jwt.JSONWebToken
	verdicts   map[*jwks.Source]verdict
}

// Parse never fails: what is no JWT fails every check instead.
func Parse(raw string) *JWT {
	j := &JWT{verdicts: map[*jwks.Source]verdict{}}
	if len(raw) > maxAssertion {
		return j
	}
	token, err := accesstoken.ParseJWT(raw)
	if err == nil && token.UnsafeClaimsWithoutVerification(&j.Unverified) == nil {
		j.token, j.Typ = token, accesstoken.TypOf(token)
	}
	return j
}

// check is RFC 7523 §3, for a JWT whose signature holds. It takes one audience
// only, since any other that is named could replay the assertion here.
func (j *JWT) check(audiences []string, longest time.Duration) error {
	c, now := j.Unverified, time.Now()
	switch {
	case c.Subject == "":
		return Invalid("it has no sub")
	case len(c.Audience) != 1 || !slices.Contains(audiences, c.Audience[0]):
		return Invalid("its aud must be " + audiences[0] + " alone")
	case c.Expiry == nil || !now.Before(c.Expiry.Time()):
		return Invalid("it has no exp, or has expired")
	case c.Expiry.Time().After(now.Add(longest + skew)):
		return Invalid(fmt.Sprint("it lasts longer than ", longest))
	case c.NotBefore.Time().After(now.Add(skew)), c.IssuedAt.Time().After(now.Add(skew)):
		return Invalid("it is not valid yet")
	}
	return nil
}

// Spend succeeds once for each jti of an issuer, on whichever replica.
func (j *JWT) Spend(ctx context.Context, st *store.Store) error {
	c := j.Unverified
	if c.ID == "" {
		return Invalid("it has no jti")
	}
	err := st.MarkOnce(ctx, "jti:"+oauth.Hash(fmt.Sprintf("%q %q", c.Issuer, c.ID)), c.Expiry.Time().Add(skew))
	if errors.Is(err, store.ErrExists) {
		return Invalid("it has been used before")
	}
	return err
}
