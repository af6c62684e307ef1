package assertion

import (
	"crypto/ed25519"
	"encoding/json"
	"errors"
	"maps"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"

	"github.com/usher-mcp/usher/internal/store"
)

const usherURL = "https://usher.test"

type object = map[string]any

var (
	trustedKey = ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	otherKey   = ed25519.NewKeyFromSeed([]byte(strings.Repeat("x", ed25519.SeedSize)))
	trustedSet = must(json.Marshal(jose.JSONWebKeySet{Keys: []jose.JSONWebKey{{Key: trustedKey.Public()}}}))
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func in(d time.Duration) int64 { return time.Now().Add(d).Unix() }

// signed returns an assertion by and about "app", after each of changes in turn. There, nil removes a claim.
func signed(key ed25519.PrivateKey, typ string, changes ...object) *JWT {
	claims := object{"iss": "app", "sub": "app", "aud": usherURL, "jti": "1", "iat": in(0), "exp": in(time.Hour)}
	for _, change := range changes {
		maps.Copy(claims, change)
	}
	maps.DeleteFunc(claims, func(_ string, value any) bool { return value == nil })
	options := new(jose.SignerOptions)
	if typ != "" {
		options.WithType(jose.ContentType(typ))
	}
	signer := must(jose.NewSigner(jose.SigningKey{Algorithm: jose.EdDSA, Key: key}, options))
	return Parse(must(jwt.Signed(signer).Claims(claims).Serialize()))
}

// wantRefusal checks that err blames the assertion for reason. An empty reason wants no error.
func wantRefusal(t *testing.T, name string, err error, reason string) {
	t.Helper()
	if reason == "" && err == nil {
		return
	}
	if reason == "" || !errors.Is(err, ErrInvalid) || !strings.Contains(err.Error(), reason) {
		t.Errorf("%s: got %v, want the refusal %q", name, err, reason)
	}
}

func TestEachClaimRefusesByItself(t *testing.T) {
	for name, c := range map[string]struct {
		changes object
		reason  string
	}{
		"unchanged":              {nil, ""},
		"the second audience":    {object{"aud": usherURL + "/token"}, ""},
		"a clock that is ahead":  {object{"iat": in(30 * time.Second), "nbf": in(30 * time.Second)}, ""},
		"no subject":             {object{"sub": nil}, "no sub"},
		"no audience":            {object{"aud": nil}, "its aud must be " + usherURL + " alone"},
		"another audience":       {object{"aud": "https://other.test"}, "its aud must be"},
		"one of two audiences":   {object{"aud": []string{usherURL, "https://other.test"}}, "its aud must be"},
		"no expiry":              {object{"exp": nil}, "no exp"},
		"expired":                {object{"exp": in(0)}, "has expired"},
		"too long a life":        {object{"exp": in(70 * time.Minute)}, "longer than 1h"},
		"not valid yet":          {object{"nbf": in(10 * time.Minute)}, "not valid yet"},
		"issued in the future":   {object{"iat": in(10 * time.Minute)}, "not valid yet"},
		"too large to be parsed": {object{"x": strings.Repeat("x", maxAssertion)}, "no sub"},
	} {
		err := signed(trustedKey, "", c.changes).check([]string{usherURL, usherURL + "/token"}, time.Hour)
		wantRefusal(t, name, err, c.reason)
	}
}

func TestAnAssertionIsSpentOnce(t *testing.T) {
	st := must(store.Open(t.Context(), filepath.Join(t.TempDir(), "usher.db")))
	defer func() { _ = st.Close() }()
	for _, step := range []struct {
		name    string
		changes object
		reason  string
	}{
		{"the first use", nil, ""},
		{"the second use", nil, "used before"},
		{"another jti", object{"jti": "2"}, ""},
		{"another issuer's jti", object{"iss": "other"}, ""},
		{"no jti", object{"jti": nil}, "no jti"},
	} {
		wantRefusal(t, step.name, signed(trustedKey, "", step.changes).Spend(t.Context(), st), step.reason)
	}
}
