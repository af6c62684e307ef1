package cli

import (
	"context"
	"crypto/tls"
	"errors"
	"log/slog"
	"net"
	"net/http"
	"sync"
	"time"

	"github.com/usher-mcp/usher/internal/app"
	"github.com/usher-mcp/usher/internal/certs"
	"github.com/usher-mcp/usher/internal/config"
)

// startACME obtains and renews the certificate in the background, and returns the TLS settings that use it.
// It also serves http on plain, unless that is nil. Call stop before closing a.
func startACME(
	ctx context.Context, cfg *config.Config, a *app.App, plain net.Listener, log *slog.Logger,
) (tlsConfig *tls.Config, stop func(), err error) {
	vault, sealer, err := a.CertificateVault(ctx)
	if err != nil {
		return nil, nil, err
	}
	acme, err := certs.NewACME(cfg, vault, sealer, log)
	if err != nil {
		return nil, nil, err
	}
	slog.SetDefault(log) // certmagic writes a few lines with package log
	server := &http.Server{
		Handler:        acme.HTTPHandler(),
		ReadTimeout:    10 * time.Second,
		WriteTimeout:   10 * time.Second,
		MaxHeaderBytes: 64 << 10,
		ErrorLog:       slog.NewLogLogger(log.Handler(), slog.LevelWarn),
	}
	ctx, cancel := context.WithCancel(ctx)
	var running sync.WaitGroup
	running.Go(func() { acme.Run(ctx) })
	if plain != nil {
		running.Go(func() {
			if err := server.Serve(plain); !errors.Is(err, http.ErrServerClosed) {
				log.Error("stopped accepting http connections", "address", cfg.HTTPListen(), "error", err.Error())
			}
		})
	}
	stop = func() {
		cancel()
		_ = server.Close()
		running.Wait()
	}
	return acme.TLS(), stop, nil
}
