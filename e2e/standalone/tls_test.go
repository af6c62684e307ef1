package standalone

import (
	"context"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"net"
	"net/http"
	"os"
	"os/exec"
	"testing"
	"time"

	"golang.org/x/oauth2"
	"golang.org/x/oauth2/clientcredentials"

	"github.com/usher-mcp/usher/e2e/rig"
	"github.com/usher-mcp/usher/guard"
)

// identity is a self-signed certificate for loopback.
type identity struct {
	pair              tls.Certificate
	certFile, keyFile string
}

func newIdentity(t testing.TB) *identity {
	key := newKey(t)
	template := &x509.Certificate{NotAfter: time.Now().Add(time.Hour), IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}}
	certificate, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	check(t, err)
	private, err := x509.MarshalPKCS8PrivateKey(key)
	check(t, err)
	id := &identity{
		certFile: file(t, string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate}))),
		keyFile:  file(t, string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: private}))),
	}
	id.pair, err = tls.LoadX509KeyPair(id.certFile, id.keyFile)
	check(t, err)
	return id
}

// trusting returns a client that trusts id alone, and presents its own certificates.
func trusting(id *identity, own ...tls.Certificate) *http.Client {
	roots := x509.NewCertPool()
	roots.AddCert(id.pair.Leaf)
	return &http.Client{
		Timeout: rig.Patience,
		Transport: &http.Transport{
			DisableKeepAlives: true,
			TLSClientConfig:   &tls.Config{RootCAs: roots, Certificates: own},
		},
	}
}

func answers(c *http.Client, target string) bool {
	res, err := c.Get(target)
	return err == nil && res.Body.Close() == nil
}

func TestMutualTLS(t *testing.T) {
	t.Parallel()
	s, listener, mine, stranger, addr := newSite(t), newIdentity(t), newIdentity(t), newIdentity(t), rig.FreeAddr(t)
	issuer := "https://" + addr
	u := rig.New(t, rig.Options{YAML: s.settings(t, "opaque") +
		fmt.Sprintf("listen: %s\ntls: {cert_file: %q, key_file: %q, client_certificates: true}\n",
			addr, listener.certFile, listener.keyFile)})
	background(t, exec.CommandContext(t.Context(), rig.Binary(t), "serve",
		"--data", u.Data, "--config", file(t, u.YAML)))
	rig.Eventually(t, "usher to listen", func() bool { return answers(trusting(listener), issuer+"/healthz") })
	addMachine(t, u, "server", s.Resource, "--certificate", mine.certFile)
	secretive := addMachine(t, u, "secretive", s.Resource)
	wantText(t, u.Run("client", "set", "server", "--certificate", mine.keyFile).Stderr, "certificate, in PEM")

	login := func(id, secret string, own ...tls.Certificate) (*oauth2.Token, error) {
		c := clientcredentials.Config{
			ClientID:       id,
			ClientSecret:   secret,
			TokenURL:       issuer + "/oauth/token",
			EndpointParams: ask(s.Resource, ""),
			AuthStyle:      oauth2.AuthStyleInParams,
		}
		return c.Token(context.WithValue(t.Context(), oauth2.HTTPClient, trusting(listener, own...)))
	}
	token, err := login("server", "", mine.pair)
	check(t, err)
	_, err = login("secretive", secretive.Secret, stranger.pair)
	check(t, err)
	for _, c := range []struct {
		id  string
		own []tls.Certificate
	}{{"server", nil}, {"server", []tls.Certificate{stranger.pair}}, {"secretive", []tls.Certificate{mine.pair}}} {
		_, err := login(c.id, "", c.own...)
		wantText(t, fmt.Sprint(err), "invalid_client")
	}

	use := func(id *identity) {
		s.protect(t, guard.Config{
			Issuer:        issuer,
			HTTPClient:    trusting(listener),
			Introspection: &guard.Introspection{ClientID: "server", Certificate: &id.pair, Signed: true},
		})
	}
	use(mine)
	rig.Ping(t, s.Resource, token.AccessToken).Want(200)
	use(stranger)
	wantOutage(t, rig.Ping(t, s.Resource, token.AccessToken))

	renewed := newIdentity(t)
	check(t, os.Rename(renewed.certFile, listener.certFile))
	check(t, os.Rename(renewed.keyFile, listener.keyFile))
	rig.Eventually(t, "the renewed certificate", func() bool { return answers(trusting(renewed), issuer+"/healthz") })
}
