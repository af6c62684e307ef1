package config

import (
	"cmp"
	"net"
	"net/mail"
	"net/url"
	"strconv"
	"strings"

	"github.com/usher-mcp/usher/internal/oauth"
)

const letsEncrypt = "https://acme-v02.api.letsencrypt.org/directory"

func (k *checker) tls() {
	t := k.TLS
	k.need(t.CertFile == "" || t.KeyFile != "", "tls.cert_file", "needs tls.key_file too")
	k.need(t.KeyFile == "" || t.CertFile != "", "tls.key_file", "needs tls.cert_file too")
	k.need(!t.ClientCertificates || t.On(), "tls.client_certificates", "needs Usher to serve TLS itself; set tls.cert_file and tls.key_file, or tls.acme")
	k.need(!t.ACME || t.CertFile == "", "tls.acme", "cannot be combined with tls.cert_file; choose one")
	if u := k.httpURL("tls.acme_directory", t.ACMEDirectory, letsEncrypt); u != nil {
		k.need(u.Scheme == "https", "tls.acme_directory", "must be https (RFC 8555 §6.1)")
	}
	if t.ACMEEmail != "" {
		a, err := mail.ParseAddress(t.ACMEEmail)
		k.need(err == nil && a.Address == t.ACMEEmail, "tls.acme_email", "%q is not an address such as ops@example.com", t.ACMEEmail)
	}
	k.need(isPort(strconv.Itoa(t.ACMEHTTPPort)), "tls.acme_http_port", "must be a port up to 65535, or 0 for none")
}

// listenForACME makes the public URL's port on every interface the default, since the CA must reach it.
func (c *Config) listenForACME(public *url.URL) {
	if c.TLS.ACME && !c.sources.has("listen") {
		c.Listen = ":" + cmp.Or(public.Port(), "443")
	}
}

// checkACME is the part of CheckServe for automatic certificates.
func (c *Config) checkACME() error {
	if !c.TLS.ACME {
		return nil
	}
	if !c.sources.has("url") {
		return c.sources.errorf("tls.acme", "needs the name to get a certificate for; add --url https://HOST, or url in the file")
	}
	host := c.Host()
	if c.TLS.ACMEDirectory == letsEncrypt && (oauth.IsLoopback(host) || net.ParseIP(host) != nil || !strings.Contains(host, ".")) {
		return c.sources.errorf("url", "%s is not a public DNS name; use one, or name your own CA in tls.acme_directory", host)
	}
	if c.TLS.ACMEHTTPPort != 0 && c.HTTPListen() == c.Listen {
		return c.sources.errorf("listen", "%s is also tls.acme_http_port; https needs a port of its own", c.Listen)
	}
	return nil
}

// Host returns the host of the public URL, without a port.
func (c *Config) Host() string { return hostOf(c.URL) }

// HTTPListen returns the address of tls.acme_http_port.
func (c *Config) HTTPListen() string {
	host, _, _ := net.SplitHostPort(c.Listen)
	return net.JoinHostPort(host, strconv.Itoa(c.TLS.ACMEHTTPPort))
}

func hostOf(raw string) string {
	u, err := url.Parse(raw)
	if err != nil {
		return ""
	}
	return u.Hostname()
}
