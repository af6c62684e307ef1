// Package clientkey authenticates a client with its private key: the method private_key_jwt.
package clientkey

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/rsa"
	"errors"
	"net/url"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/cryptosigner"
	"github.com/go-jose/go-jose/v4/jwt"

	"github.com/usher-mcp/usher/internal/oauth"
)

// Algorithm returns what key signs with, or why it cannot be used.
func Algorithm(key crypto.Signer) (jose.SignatureAlgorithm, error) {
	switch public := key.Public().(type) {
	case *rsa.PublicKey:
		if public.N.BitLen() >= 2048 {
			return jose.RS256, nil
		}
	case ed25519.PublicKey:
		return jose.EdDSA, nil
	case *ecdsa.PublicKey:
		if alg, ok := map[int]jose.SignatureAlgorithm{256: jose.ES256, 384: jose.ES384, 521: jose.ES512}[public.Params().BitSize]; ok {
			return alg, nil
		}
	}
	return "", errors.New("the private key must be P-256, P-384, P-521, Ed25519, or RSA of 2,048 bits or more")
}

// Authenticate adds a client assertion to form (RFC 7523 §2.2). Its audience is the issuer, never an endpoint that metadata chose.
func Authenticate(form url.Values, key crypto.Signer, clientID, issuer string) error {
	algorithm, err := Algorithm(key)
	if err != nil {
		return err
	}
	signer, err := jose.NewSigner(jose.SigningKey{Algorithm: algorithm, Key: cryptosigner.Opaque(key)}, nil)
	if err != nil {
		return err
	}
	now := time.Now()
	signed, err := jwt.Signed(signer).Claims(jwt.Claims{
		Issuer: clientID, Subject: clientID, Audience: jwt.Audience{issuer}, ID: oauth.NewSecret(),
		IssuedAt: jwt.NewNumericDate(now), Expiry: jwt.NewNumericDate(now.Add(5 * time.Minute)),
	}).Serialize()
	form.Set("client_assertion_type", oauth.AssertionType)
	form.Set("client_assertion", signed)
	return err
}
