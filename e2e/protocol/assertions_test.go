package protocol

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"encoding/base64"
	"fmt"
	"maps"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"

	"github.com/usher-mcp/usher/e2e/rig"
)

type signingKey struct{ jose.JSONWebKey }

func newKey(t *testing.T, algorithm jose.SignatureAlgorithm) signingKey {
	t.Helper()
	k := jose.JSONWebKey{KeyID: "one", Algorithm: string(algorithm)}
	var err error
	if algorithm == jose.RS256 {
		k.Key, err = rsa.GenerateKey(rand.Reader, 2048)
	} else {
		k.Key, err = ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	}
	if err != nil {
		t.Fatal(err)
	}
	return signingKey{k}
}

func (k signingKey) set() jose.JSONWebKeySet {
	return jose.JSONWebKeySet{Keys: []jose.JSONWebKey{k.Public()}}
}

// assertion returns a good assertion from c, with changes to its claims. A nil removes one.
func (s site) assertion(c *rig.Client, k signingKey, changes rig.JSON) string {
	s.t.Helper()
	claims := rig.JSON{
		"iss": c.ID,
		"sub": c.ID,
		"aud": s.URL,
		"jti": rand.Text(),
		"exp": time.Now().Add(5 * time.Minute).Unix(),
	}
	maps.Copy(claims, changes)
	maps.DeleteFunc(claims, func(_ string, v any) bool { return v == nil })
	signer, err := jose.NewSigner(jose.SigningKey{
		Algorithm: jose.SignatureAlgorithm(k.Algorithm),
		Key:       k.JSONWebKey,
	}, nil)
	if err != nil {
		s.t.Fatal(err)
	}
	raw, err := jwt.Signed(signer).Claims(claims).Serialize()
	if err != nil {
		s.t.Fatal(err)
	}
	return raw
}

func presenting(assertion string) url.Values {
	return url.Values{
		"client_assertion_type": {"urn:ietf:params:oauth:client-assertion-type:jwt-bearer"},
		"client_assertion":      {assertion},
	}
}

// wantKeyRequired takes c through a grant, and checks that only a good assertion by key authenticates it.
func (s site) wantKeyRequired(c *rig.Client, key signingKey) {
	t := s.t
	t.Helper()
	equal(t, "secret", c.Secret, "")
	with := func(changes rig.JSON) string { return s.assertion(c, key, changes) }
	in := func(d time.Duration) int64 { return time.Now().Add(d).Unix() }
	code := s.approve(c, nil).Code()
	c.Exchange(code, nil).WantError(401, "invalid_client")
	refused := func(assertion, reason string) {
		t.Helper()
		c.Exchange(code, presenting(assertion)).WantError(401, "invalid_client")
		contains(t, s.WantEvent(t, rig.Event{Type: "auth_failure", Client: c.ID}).Detail, reason)
	}
	refused(with(rig.JSON{"aud": s.MCP}), "its aud")
	refused(with(rig.JSON{"exp": in(-time.Minute)}), "expired")
	refused(with(rig.JSON{"aud": []string{s.URL, s.MCP}}), "its aud")
	refused(with(rig.JSON{"exp": nil}), "no exp")
	refused(with(rig.JSON{"exp": in(2 * time.Hour)}), "lasts longer")
	refused(with(rig.JSON{"nbf": in(4 * time.Minute)}), "not valid yet")
	refused(with(rig.JSON{"iss": s.client.ID}), "iss and sub")
	refused(with(rig.JSON{"jti": nil}), "no jti")
	refused(with(rig.JSON{"sub": s.client.ID}), "iss and sub")
	refused(base64.RawURLEncoding.EncodeToString([]byte(`{"alg":"none"}`))+"."+strings.Split(with(nil), ".")[1]+".",
		"accepted algorithm")
	refused(s.assertion(c, newKey(t, jose.SignatureAlgorithm(key.Algorithm)), nil), "signature")
	refused(
		s.assertion(c, signingKey{jose.JSONWebKey{Algorithm: "HS256", Key: []byte(rig.Text(t, key.Public()))}}, nil),
		"accepted algorithm",
	)

	first := with(nil)
	tokens := c.Exchange(code, presenting(first)).Tokens()
	refused(first, "used before")
	c.Refresh(tokens.Refresh, nil).WantError(401, "invalid_client")
	unnamed := presenting(with(rig.JSON{"aud": s.URL + "/oauth/token"}))
	unnamed["client_id"] = nil // RFC 7521 §4.2
	tokens = c.Refresh(tokens.Refresh, unnamed).Tokens()

	c.Revoke(tokens.Refresh).WantError(401, "invalid_client")
	rig.Ping(t, s.MCP, tokens.Access).Want(200)
	revocation := presenting(with(nil))
	revocation.Set("token", tokens.Refresh)
	c.Post("/oauth/revoke", revocation).Want(200)
	rig.Ping(t, s.MCP, tokens.Access).Want(401)
}

func TestPrivateKeyJWT(t *testing.T) {
	t.Parallel()
	const method, methods = "token_endpoint_auth_method", "token_endpoint_auth_methods_supported"
	p, ecKey, rsaKey := newPublisher(t), newKey(t, jose.ES256), newKey(t, jose.RS256)
	s := start(t, rig.Options{YAML: p.settings() + "rate_limits: {enabled: false}"})
	keysURL := p.newURL()
	p.serve(keysURL, 200, rig.Text(t, rsaKey.set()))

	s.run("document with jwks_uri", func(t *testing.T, s site) {
		s.wantKeyRequired(s.Client(t, p.publish(t, rig.JSON{method: "private_key_jwt", "jwks_uri": keysURL}), ""),
			rsaKey)
	})
	s.run("document with jwks", func(t *testing.T, s site) {
		s.wantKeyRequired(s.Client(t, p.publish(t, rig.JSON{method: "private_key_jwt", "jwks": ecKey.set()}), ""),
			ecKey)
	})
	s.run("registered", func(t *testing.T, s site) {
		s.wantKeyRequired(s.Register(t, rig.JSON{method: "private_key_jwt", "jwks": ecKey.set()}), ecKey)
	})
	s.run("added by an operator", func(t *testing.T, s site) {
		file := writeFile(t, rig.Text(t, ecKey.set()))
		s.wantKeyRequired(
			s.AddClient(t, "app", "--jwks", file, "--resource", s.MCP, "--redirect-uri", rig.Redirect), ecKey,
		)
	})
	s.run("a document that lists none too has a presented assertion verified", func(t *testing.T, s site) {
		c := s.Client(t, p.publish(t, rig.JSON{methods: []string{"none", "private_key_jwt"}, "jwks": ecKey.set()}), "")
		tokens := s.login(c, nil)
		c.Refresh(tokens.Refresh, presenting(s.assertion(c, rsaKey, nil))).WantError(401, "invalid_client")
		c.Refresh(tokens.Refresh, presenting(s.assertion(c, ecKey, nil))).Tokens()
	})
	s.run("a client without keys cannot present one", func(t *testing.T, s site) {
		listed := s.Client(t,
			p.publish(t, rig.JSON{methods: []string{"client_secret_basic", "none"}, "jwks": ecKey.set()}), "")
		for _, c := range []*rig.Client{s.client, listed} {
			code := s.approve(c, nil).Code()
			c.Exchange(code, presenting(s.assertion(c, ecKey, nil))).WantError(401, "invalid_client")
			c.Exchange(code, nil).Tokens()
		}
		c := s.confidential()
		c.Refresh("x", presenting(s.assertion(c, ecKey, nil))).WantError(400, "invalid_request")
	})
	s.run("a new key at jwks_uri works at once", func(t *testing.T, s site) {
		address := p.newURL()
		c := s.Register(t, rig.JSON{method: "private_key_jwt", "jwks_uri": address})
		for _, key := range []signingKey{rsaKey, ecKey} {
			p.serve(address, 200, rig.Text(t, key.set()))
			c.Refresh("x", presenting(s.assertion(c, key, nil))).WantError(400, "invalid_grant")
		}
		c.Refresh("x", presenting(s.assertion(c, rsaKey, nil))).WantError(401, "invalid_client")
	})
	s.run("keys that cannot be fetched are an outage", func(t *testing.T, s site) {
		c := s.Register(t, rig.JSON{method: "private_key_jwt", "jwks_uri": p.newURL()})
		wantRetry(t, c.Refresh("x", presenting(s.assertion(c, ecKey, nil))), 503)
	})

	c := s.Register(t, rig.JSON{method: "private_key_jwt", "jwks": ecKey.set()})
	spent := presenting(s.assertion(c, ecKey, nil))
	c.Refresh("x", spent).WantError(400, "invalid_grant")
	s.YAML = fmt.Sprintf("network: {ca_file: %q}", p.caFile)
	s.Restart()
	c.Refresh("x", spent).WantError(401, "invalid_client")

	c, before := s.Register(t, rig.JSON{method: "private_key_jwt", "jwks_uri": keysURL}), p.requests.Load()
	c.Refresh("x", presenting(s.assertion(c, rsaKey, nil))).WantError(401, "invalid_client")
	equal(t, "fetches from loopback without allow_private", p.requests.Load(), before)
}
