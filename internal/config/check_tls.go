package config

import (
	"net/mail"
	"strconv"
)

const letsEncrypt = "https://acme-v02.api.letsencrypt.org/directory"

func (c *checker) checkTLS() {
	t := c.TLS
	c.need(t.CertFile == "" || t.KeyFile != "", "tls.cert_file", "needs tls.key_file too")
	c.need(t.KeyFile == "" || t.CertFile != "", "tls.key_file", "needs tls.cert_file too")
	c.need(!t.ClientCertificates || t.On(), "tls.client_certificates",
		"needs Usher to serve TLS itself; set tls.cert_file and tls.key_file, or tls.acme")
	c.need(!t.ACME || t.CertFile == "", "tls.acme", "cannot be combined with tls.cert_file; choose one")
	directory := c.parseHTTPURL("tls.acme_directory", t.ACMEDirectory, letsEncrypt)
	if directory != nil {
		c.need(directory.Scheme == "https", "tls.acme_directory", "must be https (RFC 8555 §6.1)")
	}
	if t.ACMEEmail != "" {
		parsed, err := mail.ParseAddress(t.ACMEEmail)
		c.need(err == nil && parsed.Address == t.ACMEEmail, "tls.acme_email",
			"%q is not an address such as ops@example.com", t.ACMEEmail)
	}
	c.need(isPort(strconv.Itoa(t.ACMEHTTPPort)), "tls.acme_http_port", "must be a port up to 65535, or 0 for none")
}
