package oauth

import (
	"crypto/rand"
	"fmt"
	"hash/crc32"
	"regexp"
	"strings"
)

// PersonalTokenPrefix begins every personal token, so that a secret scanner can find one.
const PersonalTokenPrefix = "usher_pat_"

// After its prefix, a personal token has 260 random bits in base32, and then a checksum in hex.
const (
	personalSecretLength   = 52
	personalChecksumLength = 8
)

// NewPersonalToken returns a new personal token.
func NewPersonalToken() string {
	secret := strings.ToLower(rand.Text() + rand.Text())[:personalSecretLength]
	return withChecksum(PersonalTokenPrefix + secret)
}

func withChecksum(text string) string {
	return fmt.Sprintf("%s%08x", text, crc32.ChecksumIEEE([]byte(text)))
}

// IsPersonalToken reports whether token has the form that NewPersonalToken gives. Anybody can compute the checksum:
// it only keeps junk and damaged copies away from the store.
func IsPersonalToken(token string) bool {
	const checksumStart = len(PersonalTokenPrefix) + personalSecretLength
	return len(token) == checksumStart+personalChecksumLength &&
		strings.HasPrefix(token, PersonalTokenPrefix) &&
		token == withChecksum(token[:checksumStart])
}

// personalTokenInText also matches a token that was cut short.
var personalTokenInText = regexp.MustCompile(PersonalTokenPrefix + `[0-9A-Za-z]{8,}`)

// HasPersonalToken reports whether text holds a personal token, or the start of one.
func HasPersonalToken(text string) bool {
	return strings.Contains(text, PersonalTokenPrefix) && personalTokenInText.MatchString(text)
}

// HidePersonalTokens returns text with only the prefix left of each personal token.
func HidePersonalTokens(text string) string {
	if !HasPersonalToken(text) {
		return text
	}
	return personalTokenInText.ReplaceAllLiteralString(text, PersonalTokenPrefix+"...")
}
