package keys

import (
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"errors"

	"golang.org/x/crypto/chacha20poly1305"
)

// ErrUnsealable means that a value was sealed under another key, or was changed.
var ErrUnsealable = errors.New("the sealed value does not open with this key")

var encoding = base64.RawURLEncoding.Strict()

// Secret is 256 bits from which keys for separate purposes are derived.
type Secret [32]byte

// For derives an independent secret for purpose.
func (s Secret) For(purpose string) Secret {
	key, err := hkdf.Expand(sha256.New, s[:], purpose, len(s))
	if err != nil {
		panic(err) // only a length out of range fails
	}
	return Secret(key)
}

// MAC authenticates message, in base64url.
func (s Secret) MAC(message string) string {
	h := hmac.New(sha256.New, s[:])
	h.Write([]byte(message))
	return encoding.EncodeToString(h.Sum(nil))
}

func (s Secret) aead() cipher.AEAD {
	aead, err := chacha20poly1305.NewX(s[:])
	if err != nil {
		panic(err) // only a key of the wrong size fails
	}
	return aead
}

// Seal encrypts plain with XChaCha20-Poly1305, in base64url. It opens only with the same label.
func (s Secret) Seal(plain []byte, label string) string {
	nonce := make([]byte, chacha20poly1305.NonceSizeX)
	_, _ = rand.Read(nonce) // never fails
	return encoding.EncodeToString(s.aead().Seal(nonce, nonce, plain, []byte(label)))
}

// Open is the inverse of Seal.
func (s Secret) Open(sealed, label string) ([]byte, error) {
	const nonceSize = chacha20poly1305.NonceSizeX
	raw, err := encoding.DecodeString(sealed)
	if err != nil || len(raw) < nonceSize {
		return nil, ErrUnsealable
	}
	nonce, ciphertext := raw[:nonceSize], raw[nonceSize:]
	plain, err := s.aead().Open(nil, nonce, ciphertext, []byte(label))
	if err != nil {
		return nil, ErrUnsealable
	}
	return plain, nil
}

func newSecret() (s Secret) {
	_, _ = rand.Read(s[:]) // never fails
	return s
}
