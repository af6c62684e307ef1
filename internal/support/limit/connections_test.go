package limit

import (
	"context"
	"log/slog"
	"net"
	"net/http"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

type recordedConn struct {
	net.Conn
	ctx     context.Context
	written strings.Builder
	closed  bool
}

func (c *recordedConn) Write(p []byte) (int, error) { return c.written.Write(p) }
func (c *recordedConn) Close() error                { c.closed = true; return nil }

func TestWhichConnectionGoesAtTheBound(t *testing.T) {
	type conn = *recordedConn
	for name, c := range map[string]struct {
		before func(server *http.Server, older, newer conn)
		closed string
	}{
		"the quietest": {func(*http.Server, conn, conn) {}, "older"},
		"not one with a recent request": {func(s *http.Server, older, _ conn) {
			s.ConnState(older, http.StateIdle)
		}, "newer"},
		"not a protected one":   {func(_ *http.Server, older, _ conn) { Protect(older.ctx) }, "newer"},
		"one that was released": {func(_ *http.Server, older, _ conn) { Protect(older.ctx)() }, "older"},
		"the new one, if all are protected": {func(_ *http.Server, older, newer conn) {
			Protect(older.ctx)
			Protect(newer.ctx)
		}, "third"},
		"none, once one has ended": {func(s *http.Server, _, newer conn) { s.ConnState(newer, http.StateClosed) }, ""},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				server := new(http.Server)
				BoundConnections(server, 2, slog.New(slog.DiscardHandler))
				accept := func() conn {
					accepted := new(recordedConn)
					accepted.ctx = server.ConnContext(t.Context(), accepted)
					time.Sleep(time.Second)
					return accepted
				}
				older, newer := accept(), accept()
				c.before(server, older, newer)
				third := accept()
				for which, conn := range map[string]conn{"older": older, "newer": newer, "third": third} {
					if conn.closed != (which == c.closed) {
						t.Errorf("%s: closed is %v", which, conn.closed)
					}
				}
				if strings.HasPrefix(third.written.String(), "HTTP/1.1 503") != third.closed {
					t.Errorf("the third was sent %q", third.written.String())
				}
			})
		})
	}
}
