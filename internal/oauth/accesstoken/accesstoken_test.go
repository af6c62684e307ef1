package accesstoken

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// draft is a token before it is signed.
type draft struct {
	Claims
	algorithm  jose.SignatureAlgorithm
	key        any
	keyID, typ string
}

func (d draft) sign() string {
	options := new(jose.SignerOptions).WithHeader("kid", d.keyID)
	if d.typ != "" {
		options.WithType(jose.ContentType(d.typ))
	}
	signer := must(jose.NewSigner(jose.SigningKey{Algorithm: d.algorithm, Key: d.key}, options))
	return must(jwt.Signed(signer).Claims(d.Claims).Serialize())
}

func TestEachCheckRefusesByItself(t *testing.T) {
	const issuer, resource = "https://usher.example", "https://usher.example/mcp"
	now := time.Unix(1_800_000_000, 0)
	newKey := func() *ecdsa.PrivateKey { return must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader)) }
	ec, rs := newKey(), must(rsa.GenerateKey(rand.Reader, 2048))
	ecBytes := must(ec.PublicKey.Bytes())
	keys := &jose.JSONWebKeySet{Keys: []jose.JSONWebKey{
		{Key: ec.Public(), KeyID: "ec", Algorithm: "ES256"}, {Key: rs.Public(), KeyID: "rs", Algorithm: "RS256"},
	}}
	read := func(token string) error {
		parsed, err := Parse(token)
		if err != nil {
			return err
		}
		claims, err := parsed.Verify(keys)
		if err != nil {
			return err
		}
		if !claims.For(resource) {
			return errors.New("audience")
		}
		return claims.Check(issuer, now)
	}
	for name, c := range map[string]struct {
		change  func(*draft)
		refusal string
	}{
		"unchanged":               {func(*draft) {}, ""},
		"RS256":                   {func(d *draft) { d.algorithm, d.key, d.keyID = jose.RS256, rs, "rs" }, ""},
		"typ as a media type":     {func(d *draft) { d.typ = "application/AT+JWT" }, ""},
		"one of two audiences":    {func(d *draft) { d.Audience = jwt.Audience{issuer, resource} }, ""},
		"another key":             {func(d *draft) { d.key = newKey() }, "signature"},
		"an unknown key id":       {func(d *draft) { d.keyID = "other" }, "signature"},
		"not the key's algorithm": {func(d *draft) { d.algorithm, d.key, d.keyID = jose.PS256, rs, "rs" }, "signature"},
		"a symmetric algorithm":   {func(d *draft) { d.algorithm, d.key = jose.HS256, ecBytes }, "algorithm"},
		"another typ":             {func(d *draft) { d.typ = "JWT" }, "typ"},
		"no typ":                  {func(d *draft) { d.typ = "" }, "typ"},
		"another type":            {func(d *draft) { d.Type = "refresh" }, "not an access token"},
		"no type":                 {func(d *draft) { d.Type = "" }, "not an access token"},
		"another issuer":          {func(d *draft) { d.Issuer += "/" }, "issuer"},
		"no subject":              {func(d *draft) { d.Subject = "" }, "subject"},
		"a longer audience":       {func(d *draft) { d.Audience = jwt.Audience{resource + "2"} }, "audience"},
		"a shorter audience":      {func(d *draft) { d.Audience = jwt.Audience{issuer} }, "audience"},
		"no audience":             {func(d *draft) { d.Audience = nil }, "audience"},
		"expired this second":     {func(d *draft) { d.Expiry = jwt.NewNumericDate(now) }, "expired"},
		"no expiry":               {func(d *draft) { d.Expiry = nil }, "expired"},
		"not valid yet":           {func(d *draft) { d.NotBefore = d.Expiry }, "not valid yet"},
	} {
		d := draft{algorithm: jose.ES256, key: ec, keyID: "ec", typ: "at+jwt"}
		d.Claims = Claims{Type: "access", Claims: jwt.Claims{
			Issuer:   issuer,
			Subject:  "user",
			Audience: jwt.Audience{resource},
			Expiry:   jwt.NewNumericDate(now.Add(time.Second)),
		}}
		c.change(&d)
		err := read(d.sign())
		if (err == nil) != (c.refusal == "") || err != nil && !strings.Contains(err.Error(), c.refusal) {
			t.Errorf("%s: got %v, want %q", name, err, c.refusal)
		}
	}
}
