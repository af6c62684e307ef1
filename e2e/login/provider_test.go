package login_test

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"os"
	"path/filepath"
	"sync/atomic"
	"testing"

	"github.com/go-jose/go-jose/v4"

	"github.com/usher-mcp/usher/e2e/live"
	"github.com/usher-mcp/usher/e2e/rig"
)

func TestAtOIDCProvider(t *testing.T) {
	t.Parallel()
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	check(t, err)
	der, err := x509.MarshalPKCS8PrivateKey(key)
	check(t, err)
	keyFile := filepath.Join(t.TempDir(), "key.pem")
	check(t, os.WriteFile(keyFile, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der}), 0o600))

	var issuer atomic.Value
	server := protect(t, func() string { return issuer.Load().(string) })
	none, machine, on := []string{}, []string{"client_credentials"}, rig.JSON{"enabled": true}
	provider := live.StartProvider(t, live.ProviderOptions{
		Clients: []rig.JSON{
			{"client_id": "by-secret", "client_secret": "a+b c", "grant_types": machine, "response_types": none},
			{
				"client_id":                  "by-key",
				"grant_types":                machine,
				"response_types":             none,
				"token_endpoint_auth_method": "private_key_jwt",
				"jwks":                       jose.JSONWebKeySet{Keys: []jose.JSONWebKey{{Key: key.Public()}}},
			},
		},
		Accounts: map[string]rig.JSON{"alice": {}}, Resources: map[string]string{server: "read"},
		Configuration: rig.JSON{"features": rig.JSON{"registration": on, "revocation": on}},
	})
	issuer.Store(provider.Issuer)
	h := newHome(t)
	wantToken := func(subject string, flags ...string) {
		t.Helper()
		if _, claims := rig.DecodeJWT(t, h.token(append(flags, server)...)); claims["sub"] != subject ||
			claims["aud"] != server || claims["scope"] != "read" {
			t.Errorf("the claims are %v", claims)
		}
	}

	p := h.start(rig.Binary(t), "login", server)
	arrive(t, provider.SignIn((&rig.Usher{}).Browser(t), h.nextTab(), "alice"))
	p.wait(0)
	h.age()
	wantToken("alice")
	h.run("logout", server).OK()

	wantToken("by-key", "--grant", "client_credentials", "--client-id", "by-key", "--private-key", keyFile)
	h.env = append(h.env, "USHER_CLIENT_SECRET=a+b c")
	wantToken("by-secret", "--grant", "client_credentials", "--client-id", "by-secret")
}
