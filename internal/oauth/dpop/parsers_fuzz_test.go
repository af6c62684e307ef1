package dpop

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"

	"github.com/usher-mcp/usher/internal/oauth"
)

// The payload is signed, so that the fuzzer gets past the signature. NOW in it stands for the time.
func FuzzAProofHoldsOnlyForItsRequest(f *testing.F) {
	const target = "https://a.example/mcp"
	rest := `"htm":"POST","htu":"` + target + `","ath":"` + oauth.Hash("token") + `"`
	for _, payload := range []string{
		`{"jti":"1","iat":NOW,` + rest + `}`,
		`{"jti":"1",` + rest + `}`,
		`{"jti":"1","iat":1e300,` + rest + `}`,
		`{"JTI":"1","iat":NOW,` + rest + `}`,
		`null`,
		`a.b.c`,
	} {
		f.Add(payload)
	}
	key := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	options := (&jose.SignerOptions{EmbedJWK: true}).WithType(typ)
	signer, err := jose.NewSigner(jose.SigningKey{Algorithm: jose.EdDSA, Key: key}, options)
	if err != nil {
		f.Fatal(err)
	}
	f.Fuzz(func(t *testing.T, payload string) {
		check := func(proof, method, token, url string) *Proof {
			r := &http.Request{Method: method, Header: http.Header{Header: {proof}}}
			p, err := Checker{}.Check(nil, r, token, url)
			if _, ok := errors.AsType[*oauth.Error](err); ok == (p != nil) {
				t.Fatalf("%q gives %v, %v", payload, p, err)
			}
			return p
		}
		if check(payload, "POST", "token", target) != nil {
			t.Errorf("%q passes unsigned", payload)
		}
		signed, err := signer.Sign([]byte(strings.ReplaceAll(payload, "NOW", fmt.Sprint(time.Now().Unix()))))
		if err != nil {
			t.Fatal(err)
		}
		proof, _ := signed.CompactSerialize()
		p := check(proof, "POST", "token", target)
		if p == nil {
			return
		}
		if !IsThumbprint(p.Key) || time.Until(p.Until).Abs() > 2*window ||
			!strings.Contains(payload, "jti") && !strings.Contains(payload, `\u`) {
			t.Errorf("%q gives %+v", payload, p)
		}
		if check(proof, "GET", "token", target) != nil || check(proof, "POST", "other", target) != nil ||
			check(proof, "POST", "token", target+"2") != nil {
			t.Errorf("%q holds for another request too", payload)
		}
	})
}
