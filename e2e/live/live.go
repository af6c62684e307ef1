// Package live runs the real programs around Usher: the official TypeScript and
// Go clients, and the reference server.
//
//	u := rig.Start(t, rig.Options{Args: []string{live.Everything(t)}})
//	client := live.TypeScript(t, u.MCP, live.As(browser.New(t), rig.Admin))
//	text, err := client.Call("echo", rig.JSON{"message": "hi"})
package live

import (
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
	"github.com/usher-mcp/usher/internal/testenv/browser"
)

// Client is a connected MCP client. Whenever its SDK asks for authorization,
// at the start or to step up, it calls its Person on the test's goroutine.
type Client interface {
	Tools() ([]string, error)
	// Call returns the text of a tool's result. A result marked as an error is an error.
	Call(tool string, arguments rig.JSON) (string, error)
	// Version returns the protocol revision that was agreed.
	Version() string
	Tokens() rig.Tokens
	// Expire makes the SDK act as if its access token had expired, without the wait.
	Expire()
}

// Person takes an authorization URL through a browser, and returns the URL at which that ended.
type Person func(authorizeURL string) *url.URL

// As returns a Person who signs in as user and allows whatever is offered.
func As(tab *browser.Tab, user string) Person {
	return func(authorizeURL string) *url.URL { return tab.Approve(authorizeURL, user, rig.Password).URL() }
}

// Callback returns a loopback redirect URI at which a browser finds a page.
func Callback(t testing.TB) string {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		_, _ = io.WriteString(w, "<!doctype html><title>Client</title><p>Back at the client.")
	}))
	t.Cleanup(server.Close)
	return server.URL + "/callback"
}

// Everything runs @modelcontextprotocol/server-everything on loopback until the
// test ends, and returns the URL of its MCP endpoint.
func Everything(t testing.TB) string {
	t.Helper()
	return Start(t, "everything.js").Line()
}
