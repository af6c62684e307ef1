// Package certs supplies the listener's certificate. Call Open for one in files, or NewACME for an automatic one.
package certs

import (
	"crypto/tls"
	"log/slog"

	"github.com/usher-mcp/usher/internal/config"
)

// Open returns the listener's TLS settings, or nil if cfg names no certificate files.
func Open(cfg *config.Config, log *slog.Logger) (*tls.Config, error) {
	if cfg.TLS.CertFile == "" {
		return nil, nil
	}
	cert, err := openFiles(cfg.TLS.CertFile, cfg.TLS.KeyFile, log)
	if err != nil {
		return nil, err
	}
	return listenerConfig(cfg, cert.get), nil
}

func listenerConfig(cfg *config.Config, get func(*tls.ClientHelloInfo) (*tls.Certificate, error)) *tls.Config {
	c := &tls.Config{MinVersion: tls.VersionTLS12, GetCertificate: get}
	if cfg.TLS.ClientCertificates {
		// Each client's own certificate is pinned, so there is no chain to verify.
		c.ClientAuth = tls.RequestClientCert
	}
	return c
}
