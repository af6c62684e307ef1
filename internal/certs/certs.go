// Package certs supplies the listener's certificate. Call Open for one in files, or NewACME for an automatic one.
package certs

import (
	"crypto/tls"
	"log/slog"
	"net"
	"net/http"
	"net/url"

	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/oauth"
)

// Open returns the listener's TLS settings, or nil if cfg names no certificate files.
func Open(cfg *config.Config, log *slog.Logger) (*tls.Config, error) {
	if cfg.TLS.CertFile == "" {
		return nil, nil
	}
	f, err := openFiles(cfg.TLS.CertFile, cfg.TLS.KeyFile, log)
	if err != nil {
		return nil, err
	}
	return settings(cfg, f.get), nil
}

func settings(cfg *config.Config, get func(*tls.ClientHelloInfo) (*tls.Certificate, error)) *tls.Config {
	c := &tls.Config{MinVersion: tls.VersionTLS12, GetCertificate: get}
	if cfg.TLS.ClientCertificates {
		c.ClientAuth = tls.RequestClientCert // each client's own certificate is pinned, so there is no chain to verify
	}
	return c
}

// HSTS has browsers keep to https (RFC 6797), whether Usher or a proxy ends TLS. The header binds
// every port of a host, so it is sent only for a name that Usher has on the default port.
func HSTS(publicURL string, next http.Handler) http.Handler {
	u, err := url.Parse(publicURL)
	if err != nil || u.Scheme != "https" || u.Port() != "" || oauth.IsLoopback(u.Hostname()) || net.ParseIP(u.Hostname()) != nil {
		return next
	}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Strict-Transport-Security", "max-age=31536000")
		next.ServeHTTP(w, r)
	})
}
