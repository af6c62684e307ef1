// Package jwks verifies JWTs with somebody else's published keys. Call At or Of.
package jwks

import (
	"crypto/rsa"
	"encoding/json"
	"errors"

	"github.com/go-jose/go-jose/v4"

	"github.com/usher-mcp/usher/internal/oauth/accesstoken"
)

// maxKeys is how many keys of a set are read. The rest are ignored.
const maxKeys = 64

// ErrSignature means that no key verifies the token. Any other error is an outage.
var ErrSignature = errors.New("its signature does not verify")

// Document is a JWK Set whose keys have not been parsed, so that one of an unknown type spoils no other.
type Document struct {
	Keys []json.RawMessage `json:"keys"`
}

// Keys is a set of public keys.
type Keys []jose.JSONWebKey

// Public returns those of d's keys that are public, strong and meant for signatures.
func (d Document) Public() (keys Keys) {
	for _, raw := range d.Keys[:min(len(d.Keys), maxKeys)] {
		if accesstoken.MayBePrivate(raw) { // skipped unparsed, because parsing a private key is slow
			continue
		}
		var k jose.JSONWebKey
		if err := k.UnmarshalJSON(raw); err != nil {
			continue
		}
		forSignatures := k.Use == "" || k.Use == "sig"
		if Acceptable(&k) && forSignatures {
			keys = append(keys, k)
		}
	}
	return keys
}

// Acceptable reports whether k is a public key that is neither weak nor too costly to verify with.
func Acceptable(k *jose.JSONWebKey) bool {
	if public, ok := k.Key.(*rsa.PublicKey); ok {
		bits := public.N.BitLen()
		if bits < 2048 || bits > 8192 {
			return false
		}
	}
	return k.Valid() && k.IsPublic()
}
