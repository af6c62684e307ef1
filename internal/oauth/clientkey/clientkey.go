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

const assertionLifetime = 5 * time.Minute

// Algorithm returns the algorithm that key signs with, or an error that says which keys can be used.
func Algorithm(key crypto.Signer) (jose.SignatureAlgorithm, error) {
	switch public := key.Public().(type) {
	case *rsa.PublicKey:
		if public.N.BitLen() >= 2048 {
			return jose.RS256, nil
		}
	case ed25519.PublicKey:
		return jose.EdDSA, nil
	case *ecdsa.PublicKey:
		switch public.Params().BitSize {
		case 256:
			return jose.ES256, nil
		case 384:
			return jose.ES384, nil
		case 521:
			return jose.ES512, nil
		}
	}
	return "", errors.New("the private key must be P-256, P-384, P-521, Ed25519, or RSA of 2,048 bits or more")
}

// Authenticate adds a client assertion to form (RFC 7523 §2.2).
// Its audience is the issuer, never an endpoint that metadata chose.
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
	claims := jwt.Claims{
		Issuer:   clientID,
		Subject:  clientID,
		Audience: jwt.Audience{issuer},
		ID:       oauth.NewSecret(),
		IssuedAt: jwt.NewNumericDate(now),
		Expiry:   jwt.NewNumericDate(now.Add(assertionLifetime)),
	}
	signed, err := jwt.Signed(signer).Claims(claims).Serialize()
	form.Set("client_assertion_type", oauth.AssertionType)
	form.Set("client_assertion", signed)
	return err
}
