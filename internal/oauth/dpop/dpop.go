// Package dpop makes and checks the proofs of RFC 9449, by which a client shows
// that it holds the key that a token is bound to. Call Sign, or Checker.Check.
package dpop

import (
	"cmp"
	"crypto"
	"crypto/ecdsa"
	"crypto/sha256"
	"encoding/base64"
	"net/http"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"

	"github.com/usher-mcp/usher/internal/oauth"
)

// The names that RFC 9449 gives its parts. Scheme is also the token type.
const (
	Scheme      = "DPoP"
	Header      = "Dpop"
	NonceHeader = "Dpop-Nonce"
	typ         = "dpop+jwt"
)

// claims is a proof's payload (RFC 9449 §4.2).
type claims struct {
	ID        string           `json:"jti"`
	Method    string           `json:"htm"`
	URL       string           `json:"htu"`
	IssuedAt  *jwt.NumericDate `json:"iat"`
	TokenHash string           `json:"ath,omitempty"`
	Nonce     string           `json:"nonce,omitempty"`
}

// Thumbprint names a public key, as jkt does (RFC 7638).
func Thumbprint(public crypto.PublicKey) (string, error) {
	sum, err := (&jose.JSONWebKey{Key: public}).Thumbprint(crypto.SHA256)
	return base64.RawURLEncoding.EncodeToString(sum), err
}

// IsThumbprint reports whether Thumbprint could have returned s.
func IsThumbprint(s string) bool {
	sum, err := base64.RawURLEncoding.Strict().DecodeString(s)
	return err == nil && len(sum) == sha256.Size && len(s) == oauth.SecretLength
}

// Sign adds a proof to r. The token and the nonce may be empty.
func Sign(r *http.Request, key *ecdsa.PrivateKey, token, nonce string) error {
	options := (&jose.SignerOptions{EmbedJWK: true}).WithType(typ)
	signer, err := jose.NewSigner(jose.SigningKey{Algorithm: jose.ES256, Key: key}, options)
	if err != nil {
		return err
	}
	c := claims{
		ID:       oauth.NewSecret(),
		Method:   cmp.Or(r.Method, http.MethodGet),
		URL:      oauth.Origin(r.URL) + cmp.Or(r.URL.EscapedPath(), "/"),
		IssuedAt: jwt.NewNumericDate(time.Now()),
		Nonce:    nonce,
	}
	if token != "" {
		c.TokenHash = oauth.Hash(token)
	}
	proof, err := jwt.Signed(signer).Claims(c).Serialize()
	r.Header.Set(Header, proof)
	return err
}
