package sandbox

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
)

const probeTimeout = 5 * time.Second

var errOpenDatabase = errors.New("PostgreSQL admits Usher without a password, and no sandbox closes the network, " +
	"so the command could sign in there too; give the role a password, put it in the database URL, " +
	"and replace trust, peer and ident with scram-sha-256 in pg_hba.conf")

// hasCredentials reports whether Usher has a password or a client certificate for dsn.
func hasCredentials(dsn string) bool {
	cfg, err := pgconn.ParseConfig(dsn)
	if err != nil {
		return true // opening the store reports it
	}
	return cfg.Password != "" || cfg.TLSConfig != nil && len(cfg.TLSConfig.Certificates) > 0
}

// requirePassword signs in to Usher's own database as a sandboxed process could,
// with Usher's role and none of its secrets. It returns an error unless that fails.
func requirePassword(ctx context.Context, dsn string) error {
	cfg, err := pgconn.ParseConfig(dsn)
	if err != nil {
		return errors.New("the PostgreSQL URL does not parse") // the driver's message can quote the password
	}
	for _, route := range routesTo(cfg) {
		attempt := cfg.Copy()
		attempt.Password, attempt.Fallbacks, attempt.ValidateConnect = "", nil, nil
		attempt.Host, attempt.Port, attempt.TLSConfig = route.host, route.port, nil
		if route.encrypted {
			// Nothing secret is sent, and a process need not check the certificate either.
			attempt.TLSConfig = &tls.Config{ServerName: route.host, InsecureSkipVerify: true}
		}
		admitted, err := admits(ctx, attempt)
		if err != nil {
			return fmt.Errorf("cannot tell whether PostgreSQL asks for a password; try again: %w", err)
		}
		if admitted {
			return errOpenDatabase
		}
	}
	return nil
}

// route is one way to the database. pg_hba.conf can have another rule for each.
type route struct {
	host      string
	port      uint16
	encrypted bool
}

func routesTo(cfg *pgconn.Config) []route {
	var routes []route
	add := func(r route) {
		if !slices.Contains(routes, r) {
			routes = append(routes, r)
		}
	}
	for _, server := range append([]*pgconn.FallbackConfig{{Host: cfg.Host, Port: cfg.Port}}, cfg.Fallbacks...) {
		hosts := []string{server.Host}
		if strings.HasPrefix(server.Host, "/") {
			// The server behind a Unix socket usually listens on loopback too, at the same port.
			add(route{host: server.Host, port: server.Port})
			hosts = []string{"127.0.0.1", "::1"}
		}
		for _, host := range hosts {
			add(route{host, server.Port, false})
			add(route{host, server.Port, true})
		}
	}
	return routes
}

// admits returns an error only if a server is there, and is in no state to say.
func admits(ctx context.Context, cfg *pgconn.Config) (bool, error) {
	ctx, cancel := context.WithTimeout(ctx, probeTimeout)
	defer cancel()
	reached := false
	dial := cfg.DialFunc
	cfg.DialFunc = func(ctx context.Context, network, address string) (net.Conn, error) {
		conn, err := dial(ctx, network, address)
		reached = reached || err == nil
		return conn, err
	}
	conn, err := pgconn.ConnectConfig(ctx, cfg)
	if err == nil {
		_ = conn.Close(ctx) // the answer is known
		return true, nil
	}
	// Class 53 is "insufficient resources", and 57 "operator intervention", such as a start or a shutdown.
	refusal, ok := errors.AsType[*pgconn.PgError](err)
	busy := ok && (strings.HasPrefix(refusal.Code, "53") || strings.HasPrefix(refusal.Code, "57"))
	if busy || reached && (ctx.Err() != nil || pgconn.Timeout(err)) {
		return false, err
	}
	return false, nil
}
