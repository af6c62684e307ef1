package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/url"
	"os"
	"syscall"
	"time"

	"github.com/usher-mcp/usher/internal/config"
)

// listen binds cfg.Listen, and tells cfg which port that was.
func listen(ctx context.Context, cfg *config.Config) (net.Listener, error) {
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", cfg.Listen)
	switch {
	case errors.Is(err, syscall.EADDRINUSE):
		return nil, fmt.Errorf("%s is already in use; stop the program that holds it, or choose another port with --listen", cfg.Listen)
	case errors.Is(err, os.ErrPermission):
		return nil, fmt.Errorf("no permission to listen on %s; choose a port above 1023 with --listen", cfg.Listen)
	case err != nil:
		return nil, fmt.Errorf("%w; give --listen a free port on an address of this machine", err)
	}
	if addr, ok := listener.Addr().(*net.TCPAddr); ok {
		cfg.SetPort(addr.Port)
	}
	return listener, nil
}

// warnIfUnreachable only warns, because a backend may well start after Usher.
func warnIfUnreachable(ctx context.Context, log *slog.Logger, name, backend string) {
	u, err := url.Parse(backend)
	if err != nil {
		return // config.Load has parsed it
	}
	dialer := net.Dialer{Timeout: 5 * time.Second}
	conn, err := dialer.DialContext(ctx, "tcp", net.JoinHostPort(u.Hostname(), cmp.Or(u.Port(), u.Scheme)))
	if err == nil {
		_ = conn.Close()
	} else if ctx.Err() == nil {
		log.Warn("the backend is unreachable; start it, or correct its URL", "server", name, "backend", u.Host, "error", err.Error())
	}
}
