package certs

import (
	"crypto/tls"
	"log/slog"

	"github.com/usher-mcp/usher/internal/config"
)

// Open returns the listener's TLS settings, or nil if it speaks plain HTTP.
func Open(cfg *config.Config, log *slog.Logger) (*tls.Config, error) {
	if !cfg.TLS.On() {
		return nil, nil
	}
	f, err := openFiles(cfg.TLS.CertFile, cfg.TLS.KeyFile, log)
	if err != nil {
		return nil, err
	}
	c := &tls.Config{MinVersion: tls.VersionTLS12, GetCertificate: f.get}
	if cfg.TLS.ClientCertificates {
		c.ClientAuth = tls.RequestClientCert // each client's own certificate is pinned, so there is no chain to verify
	}
	return c, nil
}
