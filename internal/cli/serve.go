package cli

import (
	"context"
	"crypto/tls"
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

// configLoader reads and checks the settings anew.
type configLoader func() (*config.Config, error)

func serveCommand() *cobra.Command {
	var o config.Overrides
	cmd := &cobra.Command{
		Use:   "serve [--demo | BACKEND_URL | [--sandbox] [--env NAME]... -- COMMAND ARGS...]",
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
	flags.BoolVar(&o.ACME, "acme", false,
		"get and renew a certificate for --url, accepting the terms of the CA (default Let's Encrypt)")
	flags.BoolVar(&o.Demo, "demo", false, "serve the built-in sample server at /mcp")
	flags.BoolVar(&o.Sandbox, "sandbox", false,
		"run COMMAND in the sandbox (Linux), where it can write to the folders that its arguments name")
	flags.StringArrayVar(&o.Env, "env", nil, "give COMMAND the variable `NAME` of this environment (repeatable)")
	cmd.Args = func(cmd *cobra.Command, args []string) error {
		own, command := splitAtDash(cmd, args)
		hasDash := cmd.ArgsLenAtDash() >= 0
		if hasDash && len(command) == 0 {
			return errors.New("name the server's command after --")
		}
		return argCount(0, 1)(cmd, own)
	}
}

// splitAtDash separates cmd's own arguments from the server's command, which follows --.
func splitAtDash(cmd *cobra.Command, args []string) (own, command []string) {
	dash := cmd.ArgsLenAtDash()
	if dash < 0 {
		return args, nil
	}
	return args[:dash], args[dash:]
}

// loadForServing loads the settings with the flags and arguments of serveFlags, and checks that they can be served.
func loadForServing(cmd *cobra.Command, o config.Overrides, args []string) (*config.Config, error) {
	own, command := splitAtDash(cmd, args)
	o.Command = command
	if len(own) > 0 {
		o.Backend = own[0]
	}
	return config.LoadToServe(o)
}

// serve runs the server until a signal stops it. At SIGHUP and for `usher reload` it calls load again.
func serve(cmd *cobra.Command, load configLoader) (err error) {
	cfg, err := load()
	if err != nil {
		return err
	}
	hangups := make(chan os.Signal, 1)
	signal.Notify(hangups, syscall.SIGHUP)
	defer signal.Stop(hangups)
	ctx := cmd.Context() // no signal cancels this one
	stopping, restoreSignals := interruptible(cmd)
	defer restoreSignals()

	// The first password is shown once, so nothing may fail or be cancelled between
	// app.New and the banner: the ports are bound first, and app.New ignores signals.
	listener, err := listen(ctx, cfg)
	if err != nil {
		return err
	}
	defer func() { _ = listener.Close() }()
	var plain net.Listener // for http beside https, with ACME
	if cfg.TLS.ACME && cfg.TLS.ACMEHTTPPort != 0 {
		plain, err = bind(ctx, cfg.HTTPListen(), "set tls.acme_http_port to another port, or to 0 to do without http")
		if err != nil {
			return err
		}
		defer func() { _ = plain.Close() }()
	}
	log := newLog(cmd)
	tlsConfig, err := certs.Open(cfg, log)
	if err != nil {
		return err
	}
	a, err := app.New(ctx, cfg, app.Options{Log: log, AuditLines: auditLines(cmd.ErrOrStderr()), Launcher: true})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, a.Close()) }()
	releaseHeapRoom := tuning.Apply()
	defer releaseHeapRoom()
	if _, err := fmt.Fprint(cmd.OutOrStdout(), banner(cfg, a.FirstPassword(), a.Sandboxes())); err != nil {
		return err
	}

	if cfg.TLS.ACME {
		var stopACME func()
		tlsConfig, stopACME, err = startACME(ctx, cfg, a, plain, log)
		if err != nil {
			return err
		}
		defer stopACME()
	}
	stopAnswering := a.AnswerCommands(stopping, buildVersion(), load, hangups)
	defer stopAnswering()
	log.Info("listening", "address", cfg.Listen, "url", cfg.URL, "version", buildVersion())
	for name, s := range cfg.Servers {
		// Only a request shows what a proxy can reach, and the listing of the tools makes one.
		if s.Backend != "" && !s.UseProxy {
			go warnIfUnreachable(stopping, s.Secrets.HideIn(log), name, s.Backend)
		}
	}

	server := newHTTPServer(certs.HSTS(cfg.URL, a), tlsConfig, log)
	failed := make(chan error, 1)
	go func() {
		if tlsConfig != nil {
			failed <- server.ServeTLS(listener, "", "")
		} else {
			failed <- server.Serve(listener)
		}
	}()
	select {
	case err := <-failed:
		return fmt.Errorf("stopped accepting connections on %s: %w", cfg.Listen, err)
	case <-stopping.Done():
		return shutDown(ctx, server, a, log)
	}
}

// newHTTPServer returns the server for the public port. It has no WriteTimeout,
// which would cut streams; handlers set their own deadlines.
func newHTTPServer(handler http.Handler, tlsConfig *tls.Config, log *slog.Logger) *http.Server {
	server := &http.Server{
		Handler:           handler,
		TLSConfig:         tlsConfig,
		ReadHeaderTimeout: 10 * time.Second,
		IdleTimeout:       2 * time.Minute,
		MaxHeaderBytes:    64 << 10,
		ErrorLog:          slog.NewLogLogger(log.Handler(), slog.LevelWarn),
		// net/http refuses a strange Expect header itself, and then waits for the body. Handlers move this deadline.
		ReadTimeout: 10 * time.Second,
		// net/http's own handler of "OPTIONS *" would wait for a body with no deadline.
		DisableGeneralOptionsHandler: true,
	}
	limit.BoundConnections(server, limit.MaxConnections(), log)
	return server
}

// shutDown gives the in-flight requests shutdownGrace to finish, and then closes their connections.
func shutDown(ctx context.Context, server *http.Server, a *app.App, log *slog.Logger) error {
	log.Info("shutting down")
	a.Drain()
	ctx, cancel := context.WithTimeout(ctx, shutdownGrace)
	defer cancel()
	if err := server.Shutdown(ctx); err != nil {
		log.Warn("closing the requests that are still running", "after", shutdownGrace.String())
		return server.Close()
	}
	return nil
}
