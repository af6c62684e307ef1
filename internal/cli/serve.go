package cli

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/usher-mcp/usher/internal/app"
	"github.com/usher-mcp/usher/internal/certs"
	"github.com/usher-mcp/usher/internal/cli/tuning"
	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/support/limit"
)

// shutdownGrace ends before the 10 seconds after which container runtimes kill.
const shutdownGrace = 8 * time.Second

func serveCommand() *cobra.Command {
	var o config.Overrides
	cmd := &cobra.Command{
		Use:   "serve [--demo | BACKEND_URL | [--sandbox] -- COMMAND ARGS...]",
		Short: "Run the authorization server and the gateway",
		RunE: func(cmd *cobra.Command, args []string) error {
			return serve(cmd, func() (*config.Config, error) { return loadForServing(cmd, o, args) })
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
	flags.StringVar(&o.Listen, "listen", "", "`ADDR` to listen on (default 127.0.0.1:8080; with --acme, :443)")
	flags.BoolVar(&o.ACME, "acme", false, "get and renew a certificate for --url, accepting the terms of the CA (default Let's Encrypt)")
	flags.BoolVar(&o.Demo, "demo", false, "serve the built-in sample server at /mcp")
	flags.BoolVar(&o.Sandbox, "sandbox", false,
		"run COMMAND in the sandbox (Linux), where it can write to the folders that its arguments name")
	cmd.Args = func(cmd *cobra.Command, args []string) error {
		if dash := cmd.ArgsLenAtDash(); dash >= 0 {
			if dash == len(args) {
				return errors.New("name the server's command after --")
			}
			args = args[:dash]
		}
		return between(0, 1)(cmd, args)
	}
}

func loadForServing(cmd *cobra.Command, o config.Overrides, args []string) (*config.Config, error) {
	if dash := cmd.ArgsLenAtDash(); dash >= 0 {
		args, o.Command = args[:dash], args[dash:]
	}
	if len(args) > 0 {
		o.Backend = args[0]
	}
	cfg, err := config.Load(o)
	if err != nil {
		return nil, err
	}
	return cfg, cfg.CheckServe()
}

// reloadOn loads the servers and rules again at each signal, until ctx ends.
func reloadOn(ctx context.Context, signals <-chan os.Signal, a *app.App, load func() (*config.Config, error), log *slog.Logger) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-signals:
		}
		cfg, err := load()
		if err == nil {
			err = a.Reload(cfg)
		}
		if err != nil {
			log.Error("reload failed; the old settings stay in force", "error", err.Error())
		}
	}
}

func serve(cmd *cobra.Command, load func() (*config.Config, error)) (err error) {
	cfg, err := load()
	if err != nil {
		return err
	}
	hangups := make(chan os.Signal, 1)
	signal.Notify(hangups, syscall.SIGHUP)
	defer signal.Stop(hangups)
	stopping, restoreSignals := signal.NotifyContext(cmd.Context(), os.Interrupt, syscall.SIGTERM)
	defer restoreSignals()
	context.AfterFunc(stopping, restoreSignals) // a second signal ends the process at once

	// The first password is shown once, so nothing may fail or be cancelled between
	// app.New and the banner: the ports are bound first, and app.New ignores signals.
	listener, err := listen(cmd.Context(), cfg)
	if err != nil {
		return err
	}
	defer func() { _ = listener.Close() }()
	var plain net.Listener
	if cfg.TLS.ACME && cfg.TLS.ACMEHTTPPort != 0 {
		if plain, err = bind(cmd.Context(), cfg.HTTPListen(), "set tls.acme_http_port to another port, or to 0 to do without http"); err != nil {
			return err
		}
		defer func() { _ = plain.Close() }()
	}
	log := newLog(cmd)
	secure, err := certs.Open(cfg, log)
	if err != nil {
		return err
	}
	a, err := app.New(cmd.Context(), cfg, app.Options{Log: log, AuditLines: cmd.ErrOrStderr(), Launcher: true})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, a.Close()) }()
	defer tuning.Apply()()
	if _, err := fmt.Fprint(cmd.OutOrStdout(), banner(cfg, a.FirstPassword(), a.Sandboxes())); err != nil {
		return err
	}
	if cfg.TLS.ACME {
		var stop func()
		if secure, stop, err = startACME(cmd.Context(), cfg, a, plain, log); err != nil {
			return err
		}
		defer stop()
	}
	log.Info("listening", "address", cfg.Listen, "url", cfg.URL, "version", buildVersion())
	for name, s := range cfg.Servers {
		if s.Backend != "" {
			go warnIfUnreachable(stopping, s.Secrets.HideIn(log), name, s.Backend)
		}
	}

	go reloadOn(stopping, hangups, a, load, log)

	// No ReadTimeout or WriteTimeout: they would cut streams. Handlers set their own deadlines.
	server := &http.Server{
		Handler: certs.HSTS(cfg.URL, a), TLSConfig: secure, ReadHeaderTimeout: 10 * time.Second, IdleTimeout: 2 * time.Minute, MaxHeaderBytes: 64 << 10,
		ErrorLog: slog.NewLogLogger(log.Handler(), slog.LevelWarn),
		// net/http refuses a strange Expect header itself, and then waits for the body. Handlers move this deadline.
		ReadTimeout: 10 * time.Second,
		// net/http's own handler of "OPTIONS *" would wait for a body with no deadline.
		DisableGeneralOptionsHandler: true,
	}
	limit.BoundConnections(server, limit.MaxConnections(), log)
	failed := make(chan error, 1)
	go func() {
		if secure != nil {
			failed <- server.ServeTLS(listener, "", "")
		} else {
			failed <- server.Serve(listener)
		}
	}()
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
