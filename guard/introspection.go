package guard

import (
	"cmp"
	"crypto"
	"crypto/tls"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/oauth/clientkey"
	"github.com/usher-mcp/usher/internal/resource/verifier"
)

// Introspection makes a Guard ask the issuer about each token (RFC 7662). That is how it reads
// opaque tokens, and learns of revocations. While the issuer cannot be asked, the answer is 503.
type Introspection struct {
	// ClientID is the server's own client at the issuer. At Usher it must have the resource on its list.
	ClientID string
	// Exactly one of these authenticates it: a secret, private_key_jwt, or mutual TLS (RFC 8705).
	ClientSecret string
	PrivateKey   crypto.Signer
	Certificate  *tls.Certificate
	// Endpoint is where to ask. Empty means that the issuer's metadata says.
	Endpoint string
	// Signed accepts only replies that the issuer has signed (RFC 9701).
	Signed bool
	// CacheTTL is how long an answer is kept, and so how late a revocation can be.
	// Zero means 5 s, negative none. At most a minute.
	CacheTTL time.Duration
}

// apply checks i, and adds it to c.
func (i *Introspection) apply(c *verifier.Config) error {
	if err := i.check(c.Issuer); err != nil {
		return err
	}
	if i.Certificate != nil {
		client, err := withCertificate(c.Client, *i.Certificate)
		if err != nil {
			return err
		}
		c.Client = client
	}
	c.Introspection = &verifier.Introspection{
		Endpoint:     i.Endpoint,
		ClientID:     i.ClientID,
		ClientSecret: i.ClientSecret,
		PrivateKey:   i.PrivateKey,
		Signed:       i.Signed,
		CacheTTL:     cmp.Or(i.CacheTTL, 5*time.Second),
	}
	return nil
}

func (i *Introspection) check(issuer string) error {
	methods := 0
	for _, given := range []bool{i.ClientSecret != "", i.PrivateKey != nil, i.Certificate != nil} {
		if given {
			methods++
		}
	}
	usesTLS := strings.HasPrefix(strings.ToLower(cmp.Or(i.Endpoint, issuer)), "https:")
	switch {
	case i.ClientID == "" || methods != 1:
		return errors.New("it needs a ClientID, and exactly one of ClientSecret, PrivateKey and Certificate")
	case i.Endpoint != "" && !oauth.IsSecure(i.Endpoint):
		return errors.New("its Endpoint must be an https URL, or http on loopback")
	case i.CacheTTL > time.Minute:
		return errors.New("its CacheTTL must be at most a minute")
	case i.Certificate != nil && !usesTLS:
		return errors.New("its Certificate needs an issuer that serves https")
	case i.PrivateKey != nil:
		_, err := clientkey.Algorithm(i.PrivateKey)
		return err
	}
	return nil
}

// withCertificate returns a copy of client, which may be nil, that presents certificate.
func withCertificate(client *http.Client, certificate tls.Certificate) (*http.Client, error) {
	var copied http.Client
	if client != nil {
		copied = *client
	}
	transport, ok := cmp.Or(copied.Transport, http.DefaultTransport).(*http.Transport)
	if !ok {
		return nil, fmt.Errorf("its Certificate needs an *http.Transport in HTTPClient, not a %T", copied.Transport)
	}
	transport = transport.Clone()
	transport.TLSClientConfig = cmp.Or(transport.TLSClientConfig, new(tls.Config))
	transport.TLSClientConfig.Certificates = []tls.Certificate{certificate}
	transport.TLSClientConfig.GetClientCertificate = nil
	copied.Transport = transport
	return &copied, nil
}
