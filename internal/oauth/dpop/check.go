package dpop

import (
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"net/http"
	"slices"
	"strconv"
	"time"

	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/oauth/accesstoken"
	"github.com/usher-mcp/usher/internal/oauth/jwks"
)

const (
	// window is how far a proof's iat may be from now, either way.
	window     = 2 * time.Minute
	nonceEvery = time.Minute
	maxProof   = 8 << 10
)

// Checker checks proofs. The zero value asks for no nonce.
type Checker struct {
	// NonceKey makes nonces, which need no storage: each is the MAC of a minute.
	NonceKey []byte
	// Work limits the checking of signatures, since the sender chooses the key. It may be nil.
	Work jwks.Work
}

// Proof is a valid proof, which its receiver must still make sure to take only once.
type Proof struct {
	Key   string    // the thumbprint
	ID    string    // differs for each key and jti
	Until time.Time // when it is too old anyway

	cost time.Duration
}

// Invalid returns the refusal of a proof.
func Invalid(format string, args ...any) error {
	return oauth.Errorf(oauth.InvalidProof, "the DPoP proof "+format, args...)
}

// Check is §4.3, for a request to one of urls. token is empty unless r presents one.
// A new nonce goes in w's header. Every error is an *oauth.Error.
func (c Checker) Check(w http.ResponseWriter, r *http.Request, token string, urls ...string) (*Proof, error) {
	values := r.Header[Header]
	if len(values) != 1 || len(values[0]) > maxProof {
		return nil, Invalid("must be in one DPoP header, of at most %d KiB", maxProof>>10)
	}
	parsed, err := accesstoken.ParseJWT(values[0])
	if err != nil || accesstoken.TypOf(parsed) != typ {
		return nil, Invalid("must be a JWT of the type %s, with an accepted algorithm and no private key", typ)
	}
	var p claims
	key := parsed.Headers[0].JSONWebKey
	const unsigned = "must be signed by the public key in its jwk"
	if key == nil || !jwks.Acceptable(key) {
		return nil, Invalid(unsigned)
	}
	cost := jwks.Cost(key)
	if err := jwks.OrUnlimited(c.Work).Take(r.Context(), cost); err != nil {
		return nil, err
	}
	if parsed.Claims(key.Key, &p) != nil {
		return nil, Invalid(unsigned)
	}
	switch {
	case p.ID == "":
		return nil, Invalid("has no jti")
	case p.Method != r.Method:
		return nil, Invalid("is for another method")
	case !slices.ContainsFunc(urls, func(u string) bool { return sameURL(u, p.URL) }):
		return nil, Invalid("is for another URL than %s", urls[0])
	case time.Since(p.IssuedAt.Time()).Abs() > window:
		return nil, Invalid("needs an iat within %.0f minutes of now; check the clock", window.Minutes())
	case token != "" && !oauth.Equal(p.TokenHash, oauth.Hash(token)):
		return nil, Invalid("is for another access token")
	}
	if err := c.checkNonce(w, p.Nonce); err != nil {
		return nil, err
	}
	thumbprint, err := Thumbprint(key.Key)
	if err != nil {
		return nil, Invalid("has an unusable key")
	}
	until := p.IssuedAt.Time().Add(window)
	return &Proof{Key: thumbprint, ID: oauth.Hash(thumbprint + p.ID), Until: until, cost: cost}, nil
}

// Refund takes the check of p off its address's work. Call it once the request has passed an account's limit.
func (c Checker) Refund(ctx context.Context, p *Proof) {
	jwks.OrUnlimited(c.Work).Refund(ctx, p.cost)
}

func sameURL(a, b string) bool {
	first, errA := oauth.ParseResource(a)
	second, errB := oauth.ParseResource(b)
	return errA == nil && errB == nil && oauth.CanonicalResource(first) == oauth.CanonicalResource(second)
}

// checkNonce is §8 and §9. It takes the last minute's nonce too, and the next's, from a replica whose clock is ahead.
func (c Checker) checkNonce(w http.ResponseWriter, given string) error {
	if c.NonceKey == nil {
		return nil
	}
	now := time.Now()
	current := c.nonce(now)
	if oauth.Equal(given, current) {
		return nil
	}
	w.Header().Set(NonceHeader, current)
	w.Header().Set("Cache-Control", "no-store") // §8.2
	if oauth.Equal(given, c.nonce(now.Add(-nonceEvery))) || oauth.Equal(given, c.nonce(now.Add(nonceEvery))) {
		return nil
	}
	return oauth.Errorf(oauth.UseNonce, "put the value of the DPoP-Nonce header in the proof")
}

func (c Checker) nonce(at time.Time) string {
	mac := hmac.New(sha256.New, c.NonceKey)
	mac.Write(strconv.AppendInt([]byte("dpop nonce "), at.Truncate(nonceEvery).Unix(), 10))
	return base64.RawURLEncoding.EncodeToString(mac.Sum(nil)[:18])
}
