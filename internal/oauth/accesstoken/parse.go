package accesstoken

import (
	"encoding/base64"
	"errors"
	"strings"

	"github.com/go-jose/go-jose/v4/json"
	"github.com/go-jose/go-jose/v4/jwt"
)

// maxHeader leaves room for a key or a chain of certificates.
const maxHeader = 8 << 10

// ParseJWT is jwt.ParseSigned for a JWT from anybody. That function validates a private key that it finds
// in the header before it refuses it, which for a large RSA key takes seconds. So ParseJWT
// looks for a private key first.
func ParseJWT(raw string) (*jwt.JSONWebToken, error) {
	encoded, _, _ := strings.Cut(raw, ".")
	if len(encoded) > maxHeader {
		return nil, errors.New("its header is larger than 8 KiB")
	}
	text, err := base64.RawURLEncoding.DecodeString(encoded)
	if err != nil {
		return nil, err
	}
	var header struct {
		Key json.RawMessage `json:"jwk"`
	}
	if err := json.Unmarshal(text, &header); err != nil {
		return nil, err
	}
	if header.Key != nil && MayBePrivate(header.Key) {
		return nil, errors.New("its header has a private key")
	}
	return jwt.ParseSigned(raw, Algorithms)
}

// MayBePrivate reports whether jwk has a private part, or is unreadable. It reads JSON as go-jose does.
func MayBePrivate(jwk []byte) bool {
	var key struct {
		Private json.RawMessage `json:"d"`
	}
	if err := json.Unmarshal(jwk, &key); err != nil {
		return true
	}
	return key.Private != nil && string(key.Private) != "null"
}
