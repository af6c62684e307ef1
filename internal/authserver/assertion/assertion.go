// Package assertion checks the JWTs of RFC 7523, by which a client proves who it
// is or whom it acts for. Call Parse.
package assertion

import (
	"context"
	"encoding/json"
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

// ErrInvalid is wrapped by every error for which the assertion is to blame. Any other error is an outage.
var ErrInvalid = errors.New("invalid assertion")

// Invalid returns an ErrInvalid.
func Invalid(why any) error { return fmt.Errorf("%w: %v", ErrInvalid, why) }

// JWT is an assertion whose signature has not been checked.
type JWT struct {
	Unverified jwt.Claims        // good only for finding the keys
	Typ        string            // in lower case, without application/
	token      *jwt.JSONWebToken // nil if the assertion did not parse
	checked    map[*jwks.Source]signatureCheck
}

// Parse reads an assertion. It never fails: what is not a JWT fails every check instead.
func Parse(raw string) *JWT {
	j := &JWT{checked: map[*jwks.Source]signatureCheck{}}
	if len(raw) > maxAssertion {
		return j
	}
	token, err := accesstoken.ParseJWT(raw)
	if err != nil {
		return j
	}
	if err := token.UnsafeClaimsWithoutVerification(&j.Unverified); err != nil {
		return j
	}
	j.token = token
	j.Typ = accesstoken.TypOf(token)
	return j
}

// signatureCheck is the outcome of checking a signature with one set of keys.
type signatureCheck struct {
	payload json.RawMessage
	err     error
}

// verify checks j's signature, and returns its payload. It does the work once, however many rules have these keys.
func (j *JWT) verify(ctx context.Context, keys *jwks.Source) (json.RawMessage, error) {
	if earlier, ok := j.checked[keys]; ok {
		return earlier.payload, earlier.err
	}
	var payload json.RawMessage
	err := keys.Verify(ctx, j.token, &payload)
	if errors.Is(err, jwks.ErrSignature) {
		err = Invalid(err)
	}
	j.checked[keys] = signatureCheck{payload: payload, err: err}
	return payload, err
}

// check applies RFC 7523 §3 to j's claims; the signature is the caller's to check. j must name one of audiences
// and nobody else, since any other audience could replay the assertion here.
func (j *JWT) check(audiences []string, maxLifetime time.Duration) error {
	c := j.Unverified
	now := time.Now()
	switch {
	case c.Subject == "":
		return Invalid("it has no sub")
	case len(c.Audience) != 1 || !slices.Contains(audiences, c.Audience[0]):
		return Invalid("its aud must be " + audiences[0] + " alone")
	case c.Expiry == nil || !now.Before(c.Expiry.Time()):
		return Invalid("it has no exp, or has expired")
	case c.Expiry.Time().After(now.Add(maxLifetime + skew)):
		return Invalid(fmt.Sprint("it lasts longer than ", maxLifetime))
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
	mark := "jti:" + oauth.Hash(fmt.Sprintf("%q %q", c.Issuer, c.ID))
	err := st.MarkOnce(ctx, mark, c.Expiry.Time().Add(skew))
	if errors.Is(err, store.ErrExists) {
		return Invalid("it has been used before")
	}
	return err
}
