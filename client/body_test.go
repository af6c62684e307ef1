package client_test

import (
	"context"
	"crypto/tls"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"

	"golang.org/x/net/http2"

	"github.com/usher-mcp/usher/client"
)

func TestACallThatWasResetOverHTTP2IsNotSentAgain(t *testing.T) {
	t.Parallel()
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	var calls atomic.Int32
	server := httptest.NewUnstartedServer(nil)
	server.EnableHTTP2 = true
	resetEachCall := func(_ *http.Server, conn *tls.Conn, _ http.Handler) {
		_, _ = io.CopyN(io.Discard, conn, int64(len(http2.ClientPreface)))
		framer := http2.NewFramer(conn, conn)
		_ = framer.WriteSettings()
		for frame, err := framer.ReadFrame(); err == nil; frame, err = framer.ReadFrame() {
			if data, ok := frame.(*http2.DataFrame); ok && data.StreamEnded() {
				if calls.Add(1) > 1 {
					cancel()
				}
				_ = framer.WriteRSTStream(data.StreamID, http2.ErrCodeProtocol)
			}
		}
	}
	server.Config.TLSNextProto = map[string]func(*http.Server, *tls.Conn, http.Handler){"h2": resetEachCall}
	server.StartTLS()
	defer server.Close()
	defer server.CloseClientConnections()

	c, err := client.New(client.Config{
		ServerURL: server.URL,
		Transport: server.Client().Transport,
		Store:     client.FileStore(t.TempDir()),
	})
	check(t, err)
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, server.URL, strings.NewReader("call"))
	check(t, err)
	_, err = c.RoundTrip(req)
	wantError(t, err, "not sent again")
	if calls.Load() != 1 {
		t.Errorf("it arrived %d times", calls.Load())
	}
}
