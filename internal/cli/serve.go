package cli

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/usher-mcp/usher/internal/app"
	"github.com/usher-mcp/usher/internal/config"
)

// shutdownGrace ends before the 10 seconds after which container runtimes kill.
const shutdownGrace = 8 * time.Second

func serveCommand() *cobra.Command {
	var o config.Overrides
	cmd := &cobra.Command{
		Use:   "serve [--demo | BACKEND_URL]",
		Short: "Run the authorization server and the gateway",
		RunE: func(cmd *cobra.Command, args []string) error {
			cfg, err := loadForServing(o, args)
			if err != nil {
				return err
			}
			return serve(cmd, cfg)
		},
	}
	serveFlags(cmd, &o)
	return cmd
}

// serveFlags adds the flags and arguments that loadForServing reads.
func serveFlags(cmd *cobra.Command, o *config.Overrides) {
	storeFlags(cmd, o)
	flags := cmd.Flags()
	flags.StringVar(&o.URL, "url", "", "public `URL` and issuer (default the listen address, if that is loopback)")
	flags.StringVar(&o.Listen, "listen", "", "`ADDR` to listen on (default 127.0.0.1:8080)")
	flags.BoolVar(&o.Demo, "demo", false, "serve the built-in sample server at /mcp")
	cmd.Args = between(0, 1)
}

func loadForServing(o config.Overrides, args []string) (*config.Config, error) {
	if len(args) > 0 {
		o.Backend = args[0]
	}
	cfg, err := config.Load(o)
	if err != nil {
		return nil, err
	}
	return cfg, cfg.CheckServe()
}

func serve(cmd *cobra.Command, cfg *config.Config) (err error) {
	stopping, restoreSignals := signal.NotifyContext(cmd.Context(), os.Interrupt, syscall.SIGTERM)
	defer restoreSignals()
	context.AfterFunc(stopping, restoreSignals) // a second signal ends the process at once

	// The first password is shown once, so nothing may fail or be cancelled between
	// app.New and the banner: the port is bound first, and app.New ignores signals.
	listener, err := listen(cmd.Context(), cfg)
	if err != nil {
		return err
	}
	defer func() { _ = listener.Close() }()
	log := newLog(cmd)
	a, err := app.New(cmd.Context(), cfg, app.Options{Log: log})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, a.Close()) }()
	if _, err := fmt.Fprint(cmd.OutOrStdout(), banner(cfg, a.FirstPassword())); err != nil {
		return err
	}
	log.Info("listening", "address", cfg.Listen, "url", cfg.URL, "version", buildVersion())
	for name, s := range cfg.Servers {
		if s.Backend != "" {
			go warnIfUnreachable(stopping, log, name, s.Backend)
		}
	}

	// No ReadTimeout or WriteTimeout: they would cut streams. Handlers set their own deadlines.
	server := &http.Server{
		Handler: a, ReadHeaderTimeout: 10 * time.Second, IdleTimeout: 2 * time.Minute, MaxHeaderBytes: 64 << 10,
		ErrorLog: slog.NewLogLogger(log.Handler(), slog.LevelWarn),
	}
	failed := make(chan error, 1)
	go func() { failed <- server.Serve(listener) }()
	select {
	case err := <-failed:
		return fmt.Errorf("stopped accepting connections on %s: %w", cfg.Listen, err)
	case <-stopping.Done():
	}

	log.Info("shutting down")
	a.Drain()
	grace, cancel := context.WithTimeout(cmd.Context(), shutdownGrace)
	defer cancel()
	if server.Shutdown(grace) != nil {
		log.Warn("closing the requests that are still running", "after", shutdownGrace.String())
		return server.Close()
	}
	return nil
}
