package dpop

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"

	"github.com/usher-mcp/usher/internal/oauth"
)

const target = "https://mcp.example.com/mcp"

func newKey(t *testing.T) *ecdsa.PrivateKey {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		t.Fatal(err)
	}
	return key
}

// draft is a proof that has yet to be signed.
type draft struct {
	key    jose.SigningKey
	header map[jose.HeaderKey]any
	claims
}

func proof(t *testing.T, key *ecdsa.PrivateKey, edit func(*draft)) string {
	d := draft{
		jose.SigningKey{Algorithm: jose.ES256, Key: key},
		map[jose.HeaderKey]any{"typ": typ, "jwk": jose.JSONWebKey{Key: key.Public()}},
		claims{
			ID:        "1",
			Method:    http.MethodPost,
			URL:       target,
			IssuedAt:  jwt.NewNumericDate(time.Now()),
			TokenHash: oauth.Hash("token"),
		},
	}
	edit(&d)
	signer, err := jose.NewSigner(d.key, &jose.SignerOptions{ExtraHeaders: d.header})
	if err != nil {
		t.Fatal(err)
	}
	signed, err := jwt.Signed(signer).Claims(d.claims).Serialize()
	if err != nil {
		t.Fatal(err)
	}
	return signed
}

func present(c Checker, proofs ...string) (*Proof, http.Header, error) {
	w := httptest.NewRecorder()
	p, err := c.Check(w, &http.Request{Method: http.MethodPost, Header: http.Header{Header: proofs}}, "token", target)
	return p, w.Header(), err
}

func TestCheck(t *testing.T) {
	key, secret := newKey(t), []byte(rand.Text()+rand.Text())
	weak, err := rsa.GenerateKey(rand.Reader, 1024)
	if err != nil {
		t.Fatal(err)
	}
	aged := func(by time.Duration) func(*draft) {
		return func(d *draft) { d.IssuedAt = jwt.NewNumericDate(time.Now().Add(-by)) }
	}
	for name, c := range map[string]struct {
		edit  func(*draft)
		cause string
	}{
		"as it is":         {func(*draft) {}, ""},
		"another spelling": {func(d *draft) { d.URL = "https://MCP.example.com:443/mcp?a=b" }, ""},
		"a minute old":     {aged(time.Minute), ""},
		"old":              {aged(3 * time.Minute), "check the clock"},
		"from the future":  {aged(-4 * time.Minute), "check the clock"},
		"no iat":           {func(d *draft) { d.IssuedAt = nil }, "needs an iat"},
		"no jti":           {func(d *draft) { d.ID = "" }, "no jti"},
		"too large":        {func(d *draft) { d.ID = strings.Repeat("x", maxProof) }, "at most"},
		"another method":   {func(d *draft) { d.Method = "post" }, "another method"},
		"another path":     {func(d *draft) { d.URL += "2" }, "another URL"},
		"another scheme":   {func(d *draft) { d.URL = "http://mcp.example.com/mcp" }, "another URL"},
		"no ath":           {func(d *draft) { d.TokenHash = "" }, "another access token"},
		"another typ":      {func(d *draft) { d.header["typ"] = "JWT" }, "of the type"},
		"no jwk":           {func(d *draft) { delete(d.header, "jwk") }, "must be signed"},
		"another signer":   {func(d *draft) { d.key.Key = newKey(t) }, "must be signed"},
		"a private jwk":    {func(d *draft) { d.header["jwk"] = jose.JSONWebKey{Key: key} }, "no private key"},
		"a MAC": {func(d *draft) {
			d.key = jose.SigningKey{Algorithm: jose.HS256, Key: secret}
		}, "accepted algorithm"},
		"a weak key": {func(d *draft) {
			d.key = jose.SigningKey{Algorithm: jose.RS256, Key: weak}
			d.header["jwk"] = jose.JSONWebKey{Key: weak.Public()}
		}, "must be signed"},
	} {
		_, _, err := present(Checker{}, proof(t, key, c.edit))
		if c.cause == "" && err != nil ||
			c.cause != "" && (!oauth.Is(err, oauth.InvalidProof) || !strings.Contains(err.Error(), c.cause)) {
			t.Errorf("%s: got %v, want %q", name, err, c.cause)
		}
	}
	good := proof(t, key, func(*draft) {})
	if _, _, err := present(Checker{}, good, good); !oauth.Is(err, oauth.InvalidProof) {
		t.Errorf("two proofs gave %v", err)
	}
}

func TestANonceLastsIntoTheNextMinute(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		key, c := newKey(t), Checker{NonceKey: []byte("one")}
		try := func(c Checker, nonce string) (string, error) {
			_, h, err := present(c, proof(t, key, func(d *draft) { d.Nonce = nonce }))
			return h.Get(NonceHeader), err
		}
		nonce, err := try(c, "")
		_, foreign := try(Checker{NonceKey: []byte("two")}, nonce)
		if !oauth.Is(err, oauth.UseNonce) || !oauth.Is(foreign, oauth.UseNonce) {
			t.Errorf("no nonce gave %v, and another server's %v", err, foreign)
		}
		for minute := range 3 {
			if next, err := try(c, nonce); (next != "") != (minute > 0) || (err != nil) != (minute > 1) {
				t.Errorf("in minute %d: the next nonce is %q, and the error %v", minute, next, err)
			}
			time.Sleep(time.Minute)
		}
	})
}

func TestAProofIsRememberedForAsLongAsItIsValid(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var seen Seen
		spend := func(signed string) error {
			p, _, err := present(Checker{}, signed)
			if err != nil {
				return err
			}
			return seen.Spend(p)
		}
		early := proof(t, newKey(t), func(d *draft) { d.IssuedAt = jwt.NewNumericDate(time.Now().Add(window)) })
		if err := spend(early); err != nil {
			t.Fatal(err)
		}
		for range 20 {
			time.Sleep(30 * time.Second)
			if err := spend(proof(t, newKey(t), func(*draft) {})); err != nil { // the same jti, by another key
				t.Fatal(err)
			}
			if spend(early) == nil {
				t.Fatal("a proof was taken twice")
			}
		}
		if len(seen.minutes) > 5 {
			t.Errorf("%d minutes are remembered", len(seen.minutes))
		}
	})
}
