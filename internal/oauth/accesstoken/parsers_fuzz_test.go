package accesstoken

import (
	"crypto/ed25519"
	"encoding/base64"
	"testing"

	"github.com/go-jose/go-jose/v4"
)

func FuzzOnlyWhatWasSignedVerifies(f *testing.F) {
	key := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	encode := base64.RawURLEncoding.EncodeToString
	signed := func(header string) string {
		text := encode([]byte(header)) + "." + encode([]byte(`{"sub":"al","scope":"echo"}`))
		return text + "." + encode(ed25519.Sign(key, []byte(text)))
	}
	good := signed(`{"alg":"EdDSA","kid":"k","typ":"application/AT+JWT"}`)
	for _, token := range []string{
		good,
		good + "A",
		signed(`{"alg":"EdDSA","kid":"k","typ":"JWT"}`),
		signed(`{"alg":"none","kid":"k","typ":"at+jwt"}`),
		"..",
		`{"payload":""}`,
	} {
		f.Add(token)
	}
	keys := &jose.JSONWebKeySet{Keys: []jose.JSONWebKey{{Key: key.Public(), KeyID: "k", Algorithm: "EdDSA"}}}
	f.Fuzz(func(t *testing.T, token string) {
		var c *Claims
		u, err := Parse(token)
		if err == nil {
			c, err = u.Verify(keys)
		}
		if err != nil && token == good ||
			err == nil && (c.Subject != "al" || c.Scope != "echo" || TypOf(u.jwt) != Typ) {
			t.Errorf("%q gives %+v, %v", token, c, err)
		}
	})
}
