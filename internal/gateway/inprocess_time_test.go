package gateway_test

import (
	"bufio"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/usher-mcp/usher/internal/testenv/inprocess"
)

// The same token is used before and after the limit, so that the gateway has it in its cache when it expires.
func TestAnAccessTokenExpiresAtTheGateway(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		name     string
		settings string
		lifetime time.Duration
	}{
		{"a JWT", "", time.Hour},
		{"an opaque token", "tokens: {format: opaque}", time.Hour},
		{"with access_ttl", "tokens: {access_ttl: 2m}", 2 * time.Minute},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			inprocess.Run(t, c.settings, func(t *testing.T, u *inprocess.Usher) {
				tokens := u.Register().Login()
				if tokens.ExpiresIn != int(c.lifetime.Seconds()) {
					t.Errorf("expires_in is %d, want %v", tokens.ExpiresIn, c.lifetime)
				}
				u.RestartAfter(c.lifetime - time.Second)
				u.Ping(tokens.Access).Want("200")
				time.Sleep(2 * time.Second)
				u.Ping(tokens.Access).Want("401 invalid_token")
			})
		})
	}
}

func TestTheLimitOnMCPRequestsRefills(t *testing.T) {
	t.Parallel()
	inprocess.Run(t, "rate_limits: {mcp: {rate: 0.1, burst: 2}}", func(t *testing.T, u *inprocess.Usher) {
		const limited = "429 temporarily_unavailable"
		token := u.Register().Login().Access
		u.Ping(token).Want("200")
		u.Ping(token).Want("200")
		if wait := u.Ping(token).Want(limited).Header.Get("Retry-After"); wait != "10" {
			t.Errorf("Retry-After is %q, want 10", wait)
		}

		time.Sleep(9 * time.Second)
		u.Ping(token).Want(limited)
		time.Sleep(2 * time.Second)
		u.Ping(token).Want("200")
		u.Ping(token).Want(limited)
	})
}

// listenToDemo opens a subscriptions/listen stream, which the demo server keeps open and silent.
// The client hangs up after 31 seconds, so that no test waits for ever.
func listenToDemo(t *testing.T, u *inprocess.Usher, token string) io.Reader {
	t.Helper()
	r := u.MCPRequest(token, `{"jsonrpc": "2.0", "id": 1, "method": "subscriptions/listen", "params": {
		"notifications": {"toolsListChanged": true},
		"_meta": {
			"io.modelcontextprotocol/protocolVersion": "2026-07-28",
			"io.modelcontextprotocol/clientInfo": {"name": "test", "version": "1"},
			"io.modelcontextprotocol/clientCapabilities": {}
		}
	}}`)
	r.Header.Set("Mcp-Protocol-Version", "2026-07-28")
	r.Header.Set("Mcp-Method", "subscriptions/listen")
	res := u.Stream(r)
	if res.StatusCode != http.StatusOK {
		t.Fatalf("opening a stream: status %d", res.StatusCode)
	}
	time.AfterFunc(31*time.Second, func() { _ = res.Body.Close() })
	return res.Body
}

func timeUntilStreamEnds(stream io.Reader) time.Duration {
	start := time.Now()
	_, _ = io.Copy(io.Discard, stream) // A broken connection is an end too.
	return time.Since(start)
}

func TestAStreamOutlivesItsAccessTokenAndGetsAKeepAliveEveryFifteenSeconds(t *testing.T) {
	t.Parallel()
	inprocess.Run(t, "tokens: {access_ttl: 10s}", func(t *testing.T, u *inprocess.Usher) {
		token := u.Register().Login().Access
		stream := listenToDemo(t, u, token)
		start := time.Now()
		var arrivals []time.Duration
		for lines := bufio.NewScanner(stream); lines.Scan(); {
			if strings.HasPrefix(lines.Text(), ": keep-alive") {
				arrivals = append(arrivals, time.Since(start))
			}
		}
		if want := []time.Duration{15 * time.Second, 30 * time.Second}; !slices.Equal(arrivals, want) {
			t.Errorf("keep-alives arrived after %v, want %v", arrivals, want)
		}
		u.Ping(token).Want("401 invalid_token")
	})
}

// The gateway checks its open requests every 250 ms.
func TestAStreamEndsWithItsGrant(t *testing.T) {
	t.Parallel()
	const checkInterval = 250 * time.Millisecond
	t.Run("revoked", func(t *testing.T) {
		inprocess.Run(t, "", func(t *testing.T, u *inprocess.Usher) {
			client := u.Register()
			tokens := client.Login()
			stream := listenToDemo(t, u, tokens.Access)
			client.Post("/oauth/revoke", url.Values{"token": {tokens.Refresh}}).Want("200")
			if took := timeUntilStreamEnds(stream); took > checkInterval {
				t.Errorf("the stream ended after %v", took)
			}
		})
	})
	t.Run("expired", func(t *testing.T) {
		// A grant lasts until the access token of its last possible refresh would expire.
		const lifetime = 15 * time.Second
		settings := "tokens: {access_ttl: 5s, refresh_idle_ttl: 10s, refresh_max_ttl: 10s}"
		inprocess.Run(t, settings, func(t *testing.T, u *inprocess.Usher) {
			stream := listenToDemo(t, u, u.Register().Login().Access)
			if took := timeUntilStreamEnds(stream); took < lifetime || took > lifetime+checkInterval {
				t.Errorf("the stream ended after %v, and its grant after %v", took, lifetime)
			}
		})
	})
}
