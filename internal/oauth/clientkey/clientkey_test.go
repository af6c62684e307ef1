package clientkey

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"net/url"
	"slices"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"

	"github.com/usher-mcp/usher/internal/oauth"
)

const issuer = "https://issuer.test"

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// assertionBy returns the verified claims of a new assertion.
func assertionBy(t *testing.T, key crypto.Signer, algorithm jose.SignatureAlgorithm) jwt.Claims {
	t.Helper()
	form := url.Values{"token": {"kept"}}
	if err := Authenticate(form, key, "app", issuer); err != nil {
		t.Fatal(err)
	}
	if form.Get("client_assertion_type") != oauth.AssertionType || form.Get("token") != "kept" {
		t.Errorf("the form is %v", form)
	}
	token, err := jwt.ParseSigned(form.Get("client_assertion"), []jose.SignatureAlgorithm{algorithm})
	if err != nil {
		t.Fatal(err)
	}
	var claims jwt.Claims
	if err := token.Claims(key.Public(), &claims); err != nil {
		t.Fatal(err)
	}
	return claims
}

func TestEachKindOfKeySignsWithItsAlgorithm(t *testing.T) {
	for algorithm, key := range map[jose.SignatureAlgorithm]crypto.Signer{
		jose.ES256: must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader)),
		jose.ES384: must(ecdsa.GenerateKey(elliptic.P384(), rand.Reader)),
		jose.ES512: must(ecdsa.GenerateKey(elliptic.P521(), rand.Reader)),
		jose.RS256: must(rsa.GenerateKey(rand.Reader, 2048)),
		jose.EdDSA: ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize)),
	} {
		if got, err := Algorithm(key); got != algorithm || err != nil {
			t.Errorf("got %q and %v, want %q", got, err, algorithm)
		}
		assertionBy(t, key, algorithm)
	}
}

func TestAWeakKeySignsNothing(t *testing.T) {
	for name, key := range map[string]crypto.Signer{
		"P-224":             must(ecdsa.GenerateKey(elliptic.P224(), rand.Reader)),
		"RSA of 1,024 bits": must(rsa.GenerateKey(rand.Reader, 1024)),
	} {
		if algorithm, err := Algorithm(key); err == nil {
			t.Errorf("%s signs with %s", name, algorithm)
		}
		form := url.Values{}
		if err := Authenticate(form, key, "app", issuer); err == nil || len(form) > 0 {
			t.Errorf("%s gives %v and %v", name, form, err)
		}
	}
}

func TestAnAssertionIsBriefUniqueAndForTheIssuerAlone(t *testing.T) {
	key := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	c := assertionBy(t, key, jose.EdDSA)
	if c.Issuer != "app" || c.Subject != "app" || !slices.Equal(c.Audience, jwt.Audience{issuer}) {
		t.Errorf("the claims are %+v", c)
	}
	if lifetime := c.Expiry.Time().Sub(c.IssuedAt.Time()); lifetime != 5*time.Minute {
		t.Errorf("it lasts %v", lifetime)
	}
	if next := assertionBy(t, key, jose.EdDSA); next.ID == c.ID {
		t.Errorf("two assertions have the jti %q", c.ID)
	}
}
