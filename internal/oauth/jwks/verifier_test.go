package jwks

import (
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"errors"
	"fmt"
	"math/big"
	"slices"
	"testing"
	"testing/synctest"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/support/limit"
)

func newKeys(curve elliptic.Curve, n int) (private []*ecdsa.PrivateKey, public Keys) {
	for i := range n {
		key := must(ecdsa.GenerateKey(curve, rand.Reader))
		private = append(private, key)
		public = append(public, jose.JSONWebKey{Key: key.Public(), KeyID: fmt.Sprint(i)})
	}
	return private, public
}

func signed(algorithm jose.SignatureAlgorithm, key *ecdsa.PrivateKey, id string) *jwt.JSONWebToken {
	signingKey := jose.SigningKey{Algorithm: algorithm, Key: jose.JSONWebKey{Key: key, KeyID: id}}
	signer := must(jose.NewSigner(signingKey, nil))
	raw := must(jwt.Signed(signer).Claims(jwt.Claims{}).Serialize())
	return must(jwt.ParseSigned(raw, []jose.SignatureAlgorithm{algorithm}))
}

func TestOnlyAFewOfAStrangersKeysAreTried(t *testing.T) {
	fast, fastKeys := newKeys(elliptic.P256(), 20)
	slow, slowKeys := newKeys(elliptic.P521(), 2)
	var set Document
	for _, k := range slices.Concat(slowKeys, fastKeys) {
		set.Keys = append(set.Keys, must(k.MarshalJSON()))
	}
	for name, c := range map[string]struct {
		token    *jwt.JSONWebToken
		verifies bool
	}{
		"the fourth fast key":        {signed(jose.ES256, fast[3], ""), true},
		"the fifth":                  {signed(jose.ES256, fast[4], ""), false},
		"the last, by its id":        {signed(jose.ES256, fast[19], "19"), true},
		"the first slow key":         {signed(jose.ES512, slow[0], ""), true},
		"the second":                 {signed(jose.ES512, slow[1], ""), false},
		"the second slow, by its id": {signed(jose.ES512, slow[1], "1"), true},
	} {
		if err := (Verifier{SelfRegistered: true}).VerifyWith(t.Context(), set, c.token); (err == nil) != c.verifies {
			t.Errorf("%s, of a stranger's: %v", name, err)
		}
		if err := (Verifier{}).VerifyWith(t.Context(), set, c.token); err != nil {
			t.Errorf("%s, of an operator's: %v", name, err)
		}
	}
}

func TestWhichSignaturesCountAsWork(t *testing.T) {
	fast, fastKeys := newKeys(elliptic.P256(), 2)
	slow, slowKeys := newKeys(elliptic.P521(), 2)
	keys := Keys{fastKeys[0], slowKeys[0]}
	for name, c := range map[string]struct {
		token             *jwt.JSONWebToken
		stranger, limited bool
	}{
		"a stranger's good, slow one":  {signed(jose.ES512, slow[0], ""), true, false},
		"a stranger's bad, slow one":   {signed(jose.ES512, slow[1], ""), true, true},
		"a stranger's bad, fast one":   {signed(jose.ES256, fast[1], ""), true, false},
		"an operator's good, slow one": {signed(jose.ES512, slow[0], ""), false, false},
		"an operator's bad, slow one":  {signed(jose.ES512, slow[1], ""), false, true},
	} {
		synctest.Test(t, func(t *testing.T) { // in which no time passes
			work := limit.NewWork(func(context.Context, audit.Event) {})
			v := Verifier{Work: work, SelfRegistered: c.stranger}
			if err := v.Work.Take(t.Context(), 247*SlowestCheck); err != nil { // all but three
				t.Fatal(err)
			}
			var err error
			for range 4 {
				err = v.Verify(t.Context(), keys, c.token)
			}
			if limited := err != nil && !errors.Is(err, ErrSignature); limited != c.limited {
				t.Errorf("%s: %v", name, err)
			}
		})
	}
}

func TestALargeExponentCountsAsSlow(t *testing.T) {
	modulus := new(big.Int).Lsh(big.NewInt(1), 4095)
	for exponent, slow := range map[int]bool{3: false, 65537: false, 1<<31 - 1: true} {
		cost := Cost(&jose.JSONWebKey{Key: &rsa.PublicKey{N: modulus, E: exponent}})
		if (cost == SlowestCheck) != slow {
			t.Errorf("the exponent %d costs %v", exponent, cost)
		}
	}
}
