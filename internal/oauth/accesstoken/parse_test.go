package accesstoken

import (
	"encoding/base64"
	"fmt"
	"strings"
	"testing"
)

func TestParseJWTLooksAtTheHeaderFirst(t *testing.T) {
	const public = `"kty":"OKP","crv":"Ed25519","x":"11qYAYKxCrfVS_7TyWQHOg7hcvPapiMlrwIaaPcHURo"`
	for members, refusal := range map[string]string{
		`"kid":"one"`:                             "",
		`"jwk":{` + public + `}`:                  "",
		`"jwk":{` + public + `,"d":null}`:         "",
		`"jwk":{"kty":"RSA","d":"AQ"}`:            "its header has a private key",
		`"jwk":{"kty":"RSA","\u0064":"AQ"}`:       "its header has a private key",
		`"jwk":{"kty":"RSA","d":"AQ","D":null}`:   "its header has a private key",
		`"jwk":{"kty":"RSA","d":"AQ","d":null}`:   "its header has a private key",
		`"jwk":{"kty":"RSA","d":"AQ"},"JWK":null`: "its header has a private key",
		`"x":"` + strings.Repeat("x", 7000) + `"`: "larger than",
	} {
		header := base64.RawURLEncoding.EncodeToString([]byte(`{"alg":"EdDSA",` + members + `}`))
		_, err := ParseJWT(header + ".e30.AAAA")
		if (err == nil) != (refusal == "") || !strings.Contains(fmt.Sprint(err), refusal) {
			t.Errorf("%.80s: %v", members, err)
		}
	}
}

func TestAMalformedTokenIsRefused(t *testing.T) {
	encode := func(text string) string { return base64.RawURLEncoding.EncodeToString([]byte(text)) }
	header := encode(`{"alg":"EdDSA","typ":"at+jwt"}`)
	for name, c := range map[string]struct {
		token  string
		parses bool
	}{
		"well-formed":                {header + ".e30.AAAA", true},
		"empty":                      {"", false},
		"two parts":                  {header + ".e30", false},
		"a header that is no base64": {"!.e30.AAAA", false},
		"a header that is no JSON":   {encode("alg") + ".e30.AAAA", false},
		"unsigned":                   {encode(`{"alg":"none","typ":"at+jwt"}`) + ".e30.", false},
		"a typ that is no string":    {encode(`{"alg":"EdDSA","typ":["at+jwt"]}`) + ".e30.AAAA", false},
	} {
		if _, err := Parse(c.token); (err == nil) != c.parses {
			t.Errorf("%s: %v", name, err)
		}
	}
}
