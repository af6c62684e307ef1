//go:build linux

package endurance

import (
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/usher-mcp/usher/e2e/rig"
)

func TestAHangingBackend(t *testing.T) {
	t.Parallel()
	var held atomic.Int32
	s := start(t, prepare(t, rig.Options{}, func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("Baggage") != "hang" {
			rig.Answer(w, r)
			return
		}
		held.Add(1)
		defer held.Add(-1)
		<-r.Context().Done()
	}))
	holds := func(n int32) {
		rig.Eventually(t, "the backend's count of calls", func() bool { return held.Load() == n })
	}
	tokens, doomed, settled := s.login(), s.login(), s.watchLeaks()

	ctx, leave := context.WithCancel(t.Context())
	defer leave()
	left := together(t, crowd, func(i int) *rig.Response {
		padding := strings.Repeat(" ", i%2*40<<10) // a large call takes another way to the backend
		req := rig.Request(t, http.MethodPost, s.MCP,
			`{"jsonrpc":"2.0","id":1,"method":"tools/call","params":{"name":"echo"}}`+padding,
			"Content-Type", "application/json", "Authorization", "Bearer "+tokens.Access, "Baggage", "hang")
		if _, err := http.DefaultClient.Do(req.WithContext(ctx)); !errors.Is(err, context.Canceled) {
			t.Errorf("a tool call ended before its client left: %v", err)
		}
		return nil
	})
	revoked := together(t, 1, func(int) *rig.Response {
		return rig.CallTool(t, s.MCP, doomed.Access, "echo", nil, "Baggage", "hang")
	})
	holds(crowd + 1)
	rig.CallTool(t, s.MCP, s.client.Refresh(tokens.Refresh, nil).Tokens().Access, "echo", nil).Want(200)
	s.client.Revoke(doomed.Refresh).Want(200)
	revoked()[0].Want(401)
	if soak {
		rig.Ping(t, s.MCP, tokens.Access, "Baggage", "hang").WantError(504, "temporarily_unavailable")
		s.wantLogged("has not answered for 55s")
	}
	holds(crowd)
	leave()
	left()
	holds(0)
	rig.CallTool(t, s.MCP, tokens.Access, "echo", nil).Want(200)
	settled()
}

func TestSlowClients(t *testing.T) {
	t.Parallel()
	s := start(t, prepare(t, rig.Options{}, func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("Baggage") != "endless" {
			rig.Answer(w, r)
			return
		}
		for part, err := make([]byte, 32<<10), error(nil); err == nil; {
			_, err = w.Write(part)
		}
	}))
	tokens, settled := s.login(), s.watchLeaks()
	open := func(request string) net.Conn {
		conn, err := net.Dial("tcp", strings.TrimPrefix(s.URL, "http://"))
		check(t, err)
		t.Cleanup(func() { _ = conn.Close() })
		check(t, conn.SetDeadline(time.Now().Add(rig.Patience)))
		_, err = io.WriteString(conn, request)
		check(t, err)
		return conn
	}
	const form = " HTTP/1.1\r\nHost: usher\r\nContent-Type: application/x-www-form-urlencoded\r\n" +
		"Content-Length: 99\r\n\r\na="
	mcp := " /mcp HTTP/1.1\r\nHost: usher\r\nAuthorization: Bearer " + tokens.Access + "\r\n"
	replies := map[string]string{
		"":                         "",
		"GET / HTTP/1.1\r\n":       "",
		"POST /oauth/token" + form: "HTTP/1.1 400",
		"POST /login" + form:       "HTTP/1.1 400",
	}
	if soak { // these take 30 s
		replies["POST"+mcp+"Content-Type: application/json\r\nContent-Length: 99\r\n\r\n{"] = "HTTP/1.1 408"
		for range crowd {
			open("GET" + mcp + "Baggage: endless\r\n\r\n") // and never reads
		}
	}
	conns := map[net.Conn]string{}
	for request, reply := range replies {
		for range sized(crowd, 5*crowd) {
			conns[open(request)] = reply
		}
	}
	rig.CallTool(t, s.MCP, s.client.Refresh(tokens.Refresh, nil).Tokens().Access, "echo", nil).Want(200)
	for conn, want := range conns {
		if got, err := io.ReadAll(conn); err != nil || !strings.HasPrefix(string(got), want) {
			t.Fatalf("got %.200q, %v; want %q and the end", got, err, want)
		}
	}
	settled()
}
