package gateway

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/resource"
	"github.com/usher-mcp/usher/internal/support/httpx"
)

// anyToken is Grants that takes every token.
type anyToken struct{}

func (anyToken) Verify(context.Context, string, string) (*resource.Caller, error) {
	return &resource.Caller{Subject: "user", Scopes: []string{"mcp:tools"}}, nil
}
func (anyToken) Recheck(_ context.Context, c *resource.Caller, _ string) (*resource.Caller, error) {
	return c, nil
}
func (anyToken) ProviderToken(context.Context, *resource.Caller, string, string) (string, error) {
	return "", nil
}
func (anyToken) NoteStepUp(context.Context, *resource.Caller, string) bool { return false }
func (anyToken) Sign(context.Context, string, any) (string, error)         { return "signed", nil }

func TestABodyThatNeverArrivesDoesNotHoldTheConnection(t *testing.T) {
	for name, c := range map[string]struct{ request, status string }{
		"with a token":    {"POST /mcp HTTP/1.1\r\nAuthorization: Bearer t", "408"},
		"without a token": {"POST /mcp HTTP/1.1", "401"},
		"a null origin":   {"POST /mcp HTTP/1.1\r\nOrigin: null", "403"},
		"a wrong method":  {"PUT /mcp HTTP/1.1\r\nAuthorization: Bearer t", "405"},
		"metadata":        {"GET /.well-known/oauth-protected-resource HTTP/1.1", "200"},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				g := New(Options{
					Issuer: "https://usher.invalid",
					Grants: anyToken{},
					Signer: anyToken{},
					Audit:  func(context.Context, audit.Event) {},
					Log:    slog.New(slog.DiscardHandler),
				})
				if err := g.Load(&config.Config{
					URL:     g.Issuer,
					Gateway: config.Gateway{MaxRequestSize: 1 << 20},
					Servers: map[string]config.Server{"mcp": {Path: "/mcp", Demo: true}},
				}); err != nil {
					t.Fatal(err)
				}
				defer g.Close()
				routed := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
					g.Handler(r).ServeHTTP(w, r)
				})
				conn := connectTo(t, httpx.WithDeadlines(routed).ServeHTTP)
				_ = conn.SetDeadline(time.Now().Add(35 * time.Second))
				_, _ = fmt.Fprintf(conn,
					"%s\r\nHost: usher.invalid\r\nContent-Type: application/json\r\nContent-Length: 100\r\n\r\n{",
					c.request)
				if got, err := io.ReadAll(conn); err != nil || !strings.HasPrefix(string(got), "HTTP/1.1 "+c.status) {
					t.Errorf("got %q, %v", got, err)
				}
			})
		})
	}
}
