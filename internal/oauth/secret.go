package oauth

import (
	"crypto/rand"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/base32"
	"encoding/base64"
	"encoding/binary"
	"strings"
	"time"
)

// The lengths of what NewSecret and NewID return.
const (
	SecretLength = 43
	IDLength     = 26
)

// NewSecret returns 256 random bits in base64url.
func NewSecret() string {
	var b [32]byte
	_, _ = rand.Read(b[:]) // never fails
	return base64.RawURLEncoding.EncodeToString(b[:])
}

// OpaquePrefix begins every access token that is no JWT.
const OpaquePrefix = "usher_"

// LooksIssued reports whether credential has the form of a secret, a code, or a token of any kind.
// Once a credential's row is deleted or its key is withdrawn, only its form shows that Usher issued it.
func LooksIssued(credential string) bool {
	if strings.HasPrefix(credential, PersonalTokenPrefix) {
		return IsPersonalToken(credential)
	}
	isJWT := strings.HasPrefix(credential, "ey") && strings.Count(credential, ".") == 2
	isSecret := len(credential) == SecretLength || len(credential) == IDLength+SecretLength
	return isJWT || isSecret || strings.HasPrefix(credential, OpaquePrefix)
}

// Hash returns the SHA-256 of secret in base64url: the stored form of a secret
// and the S256 transform of RFC 7636. A slow hash adds nothing at 256 bits.
func Hash(secret string) string {
	sum := sha256.Sum256([]byte(secret))
	return base64.RawURLEncoding.EncodeToString(sum[:])
}

// Equal compares in constant time.
func Equal(a, b string) bool {
	return subtle.ConstantTimeCompare([]byte(a), []byte(b)) == 1
}

var idEncoding = base32.NewEncoding("0123456789abcdefghjkmnpqrstvwxyz").WithPadding(base32.NoPadding)

// NewID returns a unique name that sorts by time of creation, which keeps
// inserts at one end of an index. It is no secret.
func NewID() string { return NewIDAt(time.Now()) }

// NewIDAt is NewID for another time.
func NewIDAt(t time.Time) string {
	b := idAt(t)
	_, _ = rand.Read(b[idTimeBytes:]) // never fails
	return idEncoding.EncodeToString(b[:])
}

// FirstIDAt returns an id that sorts after every id from before t, and before all the others.
func FirstIDAt(t time.Time) string {
	b := idAt(t)
	return idEncoding.EncodeToString(b[:])
}

// idTimeBytes is how many bytes at the start of an id are its time, in microseconds. The rest are random.
const idTimeBytes = 7

// idAt returns an id for t whose random part is zero.
func idAt(t time.Time) (b [16]byte) {
	microseconds := uint64(max(t.UnixMicro(), 0))
	binary.BigEndian.PutUint64(b[:], microseconds<<8) // the shift leaves the eighth byte to the random part
	return b
}
