package keys

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/go-jose/go-jose/v4"

	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/store"
)

// signingKey is a stored key, unsealed.
type signingKey struct {
	*store.SigningKey
	private      crypto.Signer
	opaqueSealer Secret    // seals the tokens that are not JWTs
	seenByAllAt  time.Time // the time by which every process has seen the key
	signers      sync.Map  // a jose.Signer for each typ
}

// expired reports whether k no longer verifies tokens.
func (k *signingKey) expired(now time.Time) bool {
	return !k.ExpiresAt.IsZero() && !k.ExpiresAt.After(now)
}

func (k *signingKey) publicJWK() jose.JSONWebKey {
	return jose.JSONWebKey{Key: k.private.Public(), KeyID: k.ID, Algorithm: k.Algorithm, Use: "sig"}
}

// signerFor returns the signer of JWTs with this typ. It makes each one once.
func (k *signingKey) signerFor(typ string) (jose.Signer, error) {
	if signer, ok := k.signers.Load(typ); ok {
		return signer.(jose.Signer), nil
	}
	key := jose.SigningKey{
		Algorithm: jose.SignatureAlgorithm(k.Algorithm),
		Key:       jose.JSONWebKey{Key: k.private, KeyID: k.ID},
	}
	signer, err := jose.NewSigner(key, new(jose.SignerOptions).WithType(jose.ContentType(typ)))
	if err != nil {
		return nil, err
	}
	k.signers.Store(typ, signer)
	return signer, nil
}

func (k *signingKey) sign(typ string, payload []byte) (string, error) {
	signer, err := k.signerFor(typ)
	if err != nil {
		return "", err
	}
	signed, err := signer.Sign(payload)
	if err != nil {
		return "", err
	}
	return signed.CompactSerialize()
}

// generateKey makes a private key, and seals it with its id as the label.
func generateKey(sealer Secret, algorithm string, signsFrom time.Time) (*store.SigningKey, error) {
	var private crypto.Signer
	var err error
	switch jose.SignatureAlgorithm(algorithm) {
	case jose.ES256:
		private, err = ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	case jose.RS256:
		private, err = rsa.GenerateKey(rand.Reader, 2048)
	case jose.EdDSA:
		_, private, err = ed25519.GenerateKey(rand.Reader)
	default:
		err = fmt.Errorf("the algorithm %q is not supported; use ES256, RS256 or EdDSA", algorithm)
	}
	if err != nil {
		return nil, err
	}
	der, err := x509.MarshalPKCS8PrivateKey(private)
	if err != nil {
		return nil, err
	}
	id := oauth.NewID()
	return &store.SigningKey{
		ID:        id,
		Algorithm: algorithm,
		Sealed:    sealer.Seal(der, id),
		SignsFrom: signsFrom.UTC(),
	}, nil
}

func unsealKey(sealer Secret, k *store.SigningKey) (crypto.Signer, error) {
	der, err := sealer.Open(k.Sealed, k.ID)
	if err != nil {
		return nil, err
	}
	parsed, err := x509.ParsePKCS8PrivateKey(der)
	if err != nil {
		return nil, err
	}
	private, ok := parsed.(crypto.Signer)
	if !ok {
		return nil, errors.New("it is not a key that signs")
	}
	return private, nil
}
