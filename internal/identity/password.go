package identity

import (
	"fmt"
	"regexp"
	"strings"
	"unicode/utf8"

	"github.com/alexedwards/argon2id"
	"golang.org/x/crypto/bcrypt"
	"golang.org/x/text/unicode/norm"
)

const (
	minPassword   = 8    // characters
	maxPassword   = 1024 // bytes
	maxBcryptCost = 14
)

// ErrPasswordLength refuses a new password.
var ErrPasswordLength = fmt.Errorf("a password needs at least %d characters, and at most %d bytes",
	minPassword, maxPassword)

// hashParams are OWASP's parameters for argon2id with 19 MiB.
var hashParams = &argon2id.Params{Memory: 19 << 10, Iterations: 2, Parallelism: 1, SaltLength: 16, KeyLength: 32}

// nameSyntax allows no colon, so that no local name reads as client:ID or PROVIDER:SUBJECT.
var nameSyntax = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._@+-]{0,127}$`)

// bcryptSyntax is needed because bcrypt.Cost takes other prefixes and any alphabet, and such a hash never verifies.
var bcryptSyntax = regexp.MustCompile(`^\$2[aby]\$\d\d\$[./A-Za-z0-9]{53}$`)

// LocalName returns the stored form of a local user's name, in which letter case does not count.
func LocalName(typed string) (string, error) {
	name := strings.TrimSpace(typed)
	if !nameSyntax.MatchString(name) {
		const format = "%q is not a user name: " +
			"use up to 128 ASCII letters, digits and . _ @ + -, starting with a letter or digit"
		return "", fmt.Errorf(format, typed)
	}
	return strings.ToLower(name), nil
}

// HashPassword checks a new password and returns its stored form.
func HashPassword(password string) (string, error) {
	if utf8.RuneCountInString(password) < minPassword || len(password) > maxPassword {
		return "", ErrPasswordLength
	}
	return argon2id.CreateHash(norm.NFC.String(password), hashParams)
}

// CheckImportedHash accepts a bcrypt hash that can be verified in reasonable time.
func CheckImportedHash(hash string) error {
	cost, err := bcrypt.Cost([]byte(hash))
	if err != nil || cost > maxBcryptCost || !bcryptSyntax.MatchString(hash) {
		return fmt.Errorf("the hash is not a bcrypt hash ($2a$, $2b$ or $2y$) of cost %d or less", maxBcryptCost)
	}
	return nil
}

// passwordMatches compares password with an argon2id hash or an imported bcrypt one. It does the same work
// when there is no hash, so that an unknown name takes as long as a wrong password.
func passwordMatches(hash, password string) bool {
	if strings.HasPrefix(hash, "$2") {
		return bcrypt.CompareHashAndPassword([]byte(hash), []byte(password)) == nil
	}
	if hash == "" {
		_, _ = argon2id.CreateHash(password, hashParams)
		return false
	}
	ok, err := argon2id.ComparePasswordAndHash(norm.NFC.String(password), hash)
	return ok && err == nil
}
