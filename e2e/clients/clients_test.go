// Package clients_test takes the official clients, the conformance suite and
// Chromium through the built binary.
package clients_test

import (
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/e2e/live"
	"github.com/usher-mcp/usher/e2e/rig"
	"github.com/usher-mcp/usher/internal/testenv/browser"
)

func TestMain(m *testing.M) { rig.Main(m) }

func TestOfficialClientsSignInCallAToolAndRefresh(t *testing.T) {
	t.Parallel()
	everything := rig.Start(t, rig.Options{Args: []string{live.Everything(t)}})
	demo := rig.Start(t, rig.Options{})
	for _, c := range []struct {
		name    string
		connect func(testing.TB, string, live.Person) live.Client
		usher   *rig.Usher
		version string
	}{
		{"TypeScript on server-everything", live.TypeScript, everything, "2025-11-25"},
		{"Go on server-everything", live.Go, everything, "2025-11-25"},
		{"TypeScript on the demo", live.TypeScript, demo, "2025-11-25"},
		{"Go on the demo", live.Go, demo, "2026-07-28"},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			tab, logins := browser.New(t), 0
			client := c.connect(t, c.usher.MCP, func(authorizeURL string) *url.URL {
				logins++
				return tab.Open(authorizeURL).SignIn(rig.Admin, rig.Password).Allow().URL()
			})
			if got := client.Version(); got != c.version {
				t.Errorf("the protocol revision is %s, want %s", got, c.version)
			}
			if tools, err := client.Tools(); !slices.Contains(tools, "echo") {
				t.Errorf("the tools are %v, %v", tools, err)
			}
			wantEcho(t, client, "first")
			before := client.Tokens()
			if _, claims := rig.DecodeJWT(t, before.Access); !strings.Contains(
				rig.Text(t, claims["aud"]), `"`+c.usher.MCP+`"`,
			) {
				t.Errorf("the audience is %v, want %s", claims["aud"], c.usher.MCP)
			}

			client.Expire()
			wantEcho(t, client, "grüße ✓")
			if after := client.Tokens(); after.Access == before.Access ||
				after.Refresh == before.Refresh || after.Refresh == "" {
				t.Error("the refresh did not replace both tokens")
			}
			if logins != 1 {
				t.Errorf("the person was asked %d times, want once", logins)
			}
		})
	}
}

func TestARestartSignsNoOfficialClientOut(t *testing.T) {
	t.Parallel()
	u := rig.Start(t, rig.Options{})
	logins, person := 0, live.As(browser.New(t), rig.Admin)
	counted := func(authorizeURL string) *url.URL { logins++; return person(authorizeURL) }
	clients := []live.Client{live.TypeScript(t, u.MCP, counted), live.Go(t, u.MCP, counted)}
	u.Restart()
	for _, client := range clients {
		rig.Initialize(t, u.MCP, client.Tokens().Access).Want(http.StatusOK)
		client.Expire()
		wantEcho(t, client, "after the restart")
	}
	if logins != len(clients) {
		t.Errorf("the person was asked %d times, want once for each client", logins)
	}
}

func wantEcho(t *testing.T, client live.Client, message string) {
	t.Helper()
	if text, err := client.Call("echo", rig.JSON{"message": message}); !strings.Contains(text, message) {
		t.Fatalf("echo of %q: got %q, %v", message, text, err)
	}
}
