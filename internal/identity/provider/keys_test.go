package provider

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"net/http"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"
)

func numberedKey(n byte) ed25519.PrivateKey {
	return ed25519.NewKeyFromSeed(bytes.Repeat([]byte{n}, ed25519.SeedSize))
}

func (f *fake) publish(keys ...any) { f.replies["keys"] = obj{"keys": keys} }

// finishSignedBy finishes a sign-in whose ID token is signed with key.
func (f *fake) finishSignedBy(algorithm jose.SignatureAlgorithm, key any, keyID string) error {
	signingKey := jose.SigningKey{Algorithm: algorithm, Key: jose.JSONWebKey{Key: key, KeyID: keyID}}
	signer, err := jose.NewSigner(signingKey, nil)
	want(f.t, err, nil)
	f.id["exp"] = time.Now().Add(time.Hour).Unix()
	token, err := jwt.Signed(signer).Claims(f.id).Serialize()
	want(f.t, err, nil)
	f.replies["token"] = obj{"access_token": "a", "id_token": token}
	_, _, err = f.finish("code=c")
	return err
}

func TestWhichKeysMaySignAnIDToken(t *testing.T) {
	type jwk = jose.JSONWebKey
	ed := numberedKey(1)
	ec, err := ecdsa.GenerateKey(elliptic.P384(), rand.Reader)
	want(t, err, nil)
	rs, err := rsa.GenerateKey(rand.Reader, 2048)
	want(t, err, nil)
	short, err := rsa.GenerateKey(rand.Reader, 1024)
	want(t, err, nil)
	secret := bytes.Repeat([]byte{1}, 32)
	good := jwk{Key: ed.Public()}
	others := slices.Repeat([]any{jwk{Key: numberedKey(2).Public()}}, 100)

	for name, c := range map[string]struct {
		published []any
		algorithm jose.SignatureAlgorithm
		key       any
		keyID     string
		failure   string
	}{
		"ES384":                    {[]any{jwk{Key: ec.Public()}}, jose.ES384, ec, "", ""},
		"PS512":                    {[]any{jwk{Key: rs.Public()}}, jose.PS512, rs, "", ""},
		"RSA of 1,024 bits":        {[]any{jwk{Key: short.Public()}}, jose.RS256, short, "", ""},
		"not the key's alg":        {[]any{jwk{Key: rs.Public(), Algorithm: "RS256"}}, jose.RS512, rs, "", ""},
		"a key for encryption":     {[]any{jwk{Key: rs.Public(), Use: "enc"}}, jose.RS256, rs, "", ""},
		"the last of many keys":    {append(others, good), jose.EdDSA, ed, "", ""},
		"beside an unknown type":   {[]any{obj{"kty": "new"}, good}, jose.EdDSA, ed, "", ""},
		"only the key has a kid":   {[]any{jwk{Key: ed.Public(), KeyID: "a"}}, jose.EdDSA, ed, "", ""},
		"only the token has a kid": {[]any{good}, jose.EdDSA, ed, "a", "failed to verify id token"},
		"another kid":              {[]any{jwk{Key: ed.Public(), KeyID: "b"}}, jose.EdDSA, ed, "a", "failed to verify"},
		"beside a malformed key":   {[]any{obj{"kty": "RSA"}, good}, jose.EdDSA, ed, "", "failed to decode keys"},
		"a MAC":                    {[]any{jwk{Key: secret}}, jose.HS256, secret, "", "malformed jwt"},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFake(t, generic)
			f.publish(c.published...)
			err := f.finishSignedBy(c.algorithm, c.key, c.keyID)
			if c.failure == "" {
				want(t, err, nil)
				return
			}
			wantError(t, err, c.failure, false)
		})
	}
}

func TestEachRotatedKeyIsPickedUpAtOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) { // in which no time passes
		f := newFake(t, generic)
		r := record(f)
		for n := range byte(10) {
			key := numberedKey(n)
			f.publish(jose.JSONWebKey{Key: key.Public()})
			for range 2 {
				want(t, f.finishSignedBy(jose.EdDSA, key, ""), nil)
				synctest.Wait()
			}
		}
		want(t, len(r.to("keys")), 10)
		want(t, r.to("keys")[0].Header.Get("Cache-Control"), "no-cache")
		wantError(t, f.finishSignedBy(jose.EdDSA, numberedKey(0), ""), "failed to verify id token", false)
	})
}

func TestKnownKeysWorkDuringAnOutage(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFake(t, generic)
		want(t, f.finishSignedBy(jose.EdDSA, f.key, ""), nil)
		f.status["keys"] = http.StatusServiceUnavailable
		f.status[discoveryDocument] = http.StatusServiceUnavailable
		for _, wait := range []time.Duration{time.Minute, time.Hour, 30 * 24 * time.Hour} {
			time.Sleep(wait)
			want(t, f.finishSignedBy(jose.EdDSA, f.key, ""), nil)
			wantError(t, f.finishSignedBy(jose.EdDSA, numberedKey(1), ""), "get keys failed: 503", false)
		}
	})
}

func TestAWithdrawnKeyEndsWithTheMetadata(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFake(t, generic)
		want(t, f.finishSignedBy(jose.EdDSA, f.key, ""), nil)
		f.publish()
		time.Sleep(59 * time.Minute)
		want(t, f.finishSignedBy(jose.EdDSA, f.key, ""), nil)
		time.Sleep(time.Minute)
		wantError(t, f.finishSignedBy(jose.EdDSA, f.key, ""), "failed to verify id token", false)
	})
}

func TestAnOutageOfTheKeysIsNoRefusalOfTheUser(t *testing.T) {
	f := newFake(t, generic)
	f.sent["refresh_token"] = "new"
	f.status["keys"] = http.StatusServiceUnavailable
	_, tokens, err := f.Recheck(t.Context(), "1", Tokens{Refresh: "old"})
	wantError(t, err, "get keys failed: 503", false)
	want(t, tokens.Refresh, "new")
}
