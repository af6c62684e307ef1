package client_test

import (
	"testing"

	"github.com/usher-mcp/usher/client"
)

func TestNewChecksTheConfiguration(t *testing.T) {
	t.Parallel()
	const machine, document = "client_credentials", "https://app.example.org/client.json"
	key := newKey(t)
	for _, c := range []struct {
		name string
		cfg  client.Config
		want string // a part of the error, or empty for none
	}{
		{"nothing but the server", client.Config{}, ""},
		{"an unknown grant", client.Config{Grant: "password"}, "not a grant to log in with"},
		{"scopes in one string", client.Config{Scopes: []string{"read write"}}, ""},
		{"a quote in a scope", client.Config{Scopes: []string{`"read"`}}, "printable ASCII"},
		{"a secret and a key", client.Config{ClientSecret: "s", PrivateKey: key}, "give either"},
		{"a machine with a secret", client.Config{Grant: machine, ClientID: "ci", ClientSecret: "s"}, ""},
		{"a machine with a document", client.Config{Grant: machine, MetadataURL: document, PrivateKey: key}, ""},
		{"a machine without an id", client.Config{Grant: machine, ClientSecret: "s"}, "needs a client id"},
		{"a machine with only an id", client.Config{Grant: machine, ClientID: "ci"}, "needs a client id"},
		{"an issuer on http", client.Config{Issuer: "http://login.example.com"}, "the issuer must be"},
		{"a redirect to loopback", client.Config{RedirectURL: "http://localhost:8765/callback"}, ""},
		{"a redirect that is no URL", client.Config{RedirectURL: "http://[::1"}, "the redirect URL"},
		{"a redirect on https", client.Config{RedirectURL: "https://127.0.0.1/callback"}, "the redirect URL"},
		{"a redirect off loopback", client.Config{RedirectURL: "http://example.com/callback"}, "the redirect URL"},
		{"a redirect with a query", client.Config{RedirectURL: "http://127.0.0.1/callback?a"}, "the redirect URL"},
		{"a redirect with a fragment", client.Config{RedirectURL: "http://127.0.0.1/callback#a"}, "the redirect URL"},
	} {
		t.Run(c.name, func(t *testing.T) {
			c.cfg.ServerURL = "https://mcp.example.com/mcp"
			_, err := client.New(c.cfg)
			if c.want == "" {
				check(t, err)
			} else {
				wantError(t, err, c.want)
			}
		})
	}
}
