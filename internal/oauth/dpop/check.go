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

// Check checks the proof in r, which must be for one of urls (RFC 9449 §4.3). token is empty unless r presents one.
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
	const badSignature = "must be signed by the public key in its jwk"
	key := parsed.Headers[0].JSONWebKey
	if key == nil || !jwks.Acceptable(key) {
		return nil, Invalid(badSignature)
	}
	cost := jwks.Cost(key)
	if err := jwks.OrUnlimited(c.Work).Take(r.Context(), cost); err != nil {
		return nil, err
	}
	var payload claims
	if err := parsed.Claims(key.Key, &payload); err != nil {
		return nil, Invalid(badSignature)
	}
	if err := payload.check(r.Method, token, urls); err != nil {
		return nil, err
	}
	if err := c.checkNonce(w, payload.Nonce); err != nil {
		return nil, err
	}
	thumbprint, err := Thumbprint(key.Key)
	if err != nil {
		return nil, Invalid("has an unusable key")
	}
	return &Proof{
		Key:   thumbprint,
		ID:    oauth.Hash(thumbprint + payload.ID),
		Until: payload.IssuedAt.Time().Add(window),
		cost:  cost,
	}, nil
}

// check refuses claims that were not made just now, for a request with this method and token to one of urls.
func (c *claims) check(method, token string, urls []string) error {
	switch {
	case c.ID == "":
		return Invalid("has no jti")
	case c.Method != method:
		return Invalid("is for another method")
	case !slices.ContainsFunc(urls, func(u string) bool { return sameURL(u, c.URL) }):
		return Invalid("is for another URL than %s", urls[0])
	case time.Since(c.IssuedAt.Time()).Abs() > window:
		return Invalid("needs an iat within %.0f minutes of now; check the clock", window.Minutes())
	case token != "" && !oauth.Equal(c.TokenHash, oauth.Hash(token)):
		return Invalid("is for another access token")
	}
	return nil
}

// Refund gives the cost of checking p back to the address that sent it. Call it once the request has passed an
// account's rate limit, which then bounds that work.
func (c Checker) Refund(ctx context.Context, p *Proof) {
	jwks.OrUnlimited(c.Work).Refund(ctx, p.cost)
}

func sameURL(a, b string) bool {
	first, errA := oauth.ParseResource(a)
	second, errB := oauth.ParseResource(b)
	return errA == nil && errB == nil && oauth.CanonicalResource(first) == oauth.CanonicalResource(second)
}

// checkNonce demands a recent nonce (RFC 9449 §8 and §9), and sends the current one unless that was given.
// It accepts the last minute's nonce too, and the next minute's, which a replica whose clock is ahead hands out.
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
	previous := c.nonce(now.Add(-nonceEvery))
	next := c.nonce(now.Add(nonceEvery))
	if oauth.Equal(given, previous) || oauth.Equal(given, next) {
		return nil
	}
	return oauth.Errorf(oauth.UseNonce, "put the value of the DPoP-Nonce header in the proof")
}

func (c Checker) nonce(at time.Time) string {
	mac := hmac.New(sha256.New, c.NonceKey)
	mac.Write(strconv.AppendInt([]byte("dpop nonce "), at.Truncate(nonceEvery).Unix(), 10))
	return base64.RawURLEncoding.EncodeToString(mac.Sum(nil)[:18])
}
