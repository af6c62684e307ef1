package linking

import (
	"bytes"
	"fmt"
	"io"
	"net/http"
	"net/http/httputil"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/usher-mcp/usher/e2e/live"
	"github.com/usher-mcp/usher/e2e/rig"
)

// These tests are about sessions and streams that last while something changes around them.

func TestAStreamHidesATokenThatIsNewerThanItself(t *testing.T) {
	t.Parallel()
	hosted := live.StartHosted(t, live.HostedOptions{Sessions: true})
	origin, err := url.Parse(strings.TrimSuffix(hosted.URL, "/mcp"))
	check(t, err)
	proxy := httputil.NewSingleHostReverseProxy(origin)
	quoted := make(chan string)
	var latest atomic.Value
	backend := rig.NewBackend(t, func(w http.ResponseWriter, r *http.Request) {
		switch {
		case strings.HasPrefix(r.URL.Path, "/.well-known/"):
			_, _ = fmt.Fprintf(w, `{"resource":"http://%s/mcp","authorization_servers":[%q]}`, r.Host, hosted.Issuer)
		case r.Method == http.MethodGet && r.Header.Get("Mcp-Session-Id") != "":
			w.Header().Set("Content-Type", "text/event-stream")
			_ = http.NewResponseController(w).Flush()
			const event = `data: {"jsonrpc":"2.0","method":"notifications/message","params":{"data":%q}}` + "\n\n"
			select {
			case text := <-quoted:
				_, _ = fmt.Fprintf(w, event, text)
			case <-r.Context().Done():
			}
		case r.Header.Get("Authorization") == "":
			w.WriteHeader(http.StatusUnauthorized)
		default:
			latest.Store(r.Header.Get("Authorization"))
			proxy.ServeHTTP(w, r)
		}
	})
	u := startUsher(t, fmt.Sprintf(
		"servers:\n  tracker: {backend: %q, path: /mcp, user_auth: {oauth: {resource: %q, scopes: [basic]}}}\n",
		backend.URL, hosted.URL))
	hosted.Link(u.SignedIn(t, "alice"), "tracker", "al")
	token := tokenOf(t, u, "alice", u.MCP)
	session := beginSession(t, u.MCP, token, "2025-11-25")
	stream := rig.OpenStream(t, u.MCP, token, session...)

	hosted.RevokeAccessTokens("al")
	wantText(t, rig.CallTool(t, u.MCP, token, "whoami", nil, session...).Body, `"text":"al"`)
	quoted <- fmt.Sprint("called with ", latest.Load())
	stream.WantLine("called with Bearer [hidden]")
}

func TestNoSessionOutlastsAddingOrRemovingUserAuth(t *testing.T) {
	t.Parallel()
	backend := rig.NewBackend(t, nil)
	shared := fmt.Sprintf("servers:\n  search: {backend: %q, path: /mcp, headers: {X-Api-Key: shared}}\n", backend.URL)
	u := startUsher(t, shared)
	token := tokenOf(t, u, "alice", u.MCP)
	ofOperator := beginSession(t, u.MCP, token, "2025-11-25")

	u.Reload(wideLimits + keyServer(backend, ""))
	rig.Eventually(t, "the reload", func() bool {
		return strings.Contains(rig.Call(t, u.MCP, token, "tools/list", nil).Body, linkTool)
	})
	u.SignedIn(t, "alice").LinkKey("search", "key-of-alice")
	rig.Ping(t, u.MCP, token, ofOperator...).Want(http.StatusNotFound)
	ofUser := beginSession(t, u.MCP, token, "2025-11-25")
	rig.Ping(t, u.MCP, token, ofUser...).Want(http.StatusOK)

	u.Reload(wideLimits + shared)
	rig.Eventually(t, "the user's session to end", func() bool {
		return rig.Ping(t, u.MCP, token, ofUser...).Status == http.StatusNotFound
	})
}

func TestAStreamWaitsForABackendThatIsDownWhenItsUserLinks(t *testing.T) {
	t.Parallel()
	backend := rig.NewBackend(t, func(w http.ResponseWriter, _ *http.Request) {
		w.WriteHeader(http.StatusInternalServerError)
	})
	u := startUsher(t, keyServer(backend, ""))
	token := tokenOf(t, u, "alice", u.MCP)
	session := beginSession(t, u.MCP, token, "2025-11-25")
	u.SignedIn(t, "alice").LinkKey("search", "key-of-alice")

	rig.OpenStream(t, u.MCP, token, session...) // the Go SDK would give up its session at a refusal
	rig.Eventually(t, "the cause in the log", func() bool {
		return strings.Contains(u.Log(), "answered initialize with 500")
	})
}

func TestABackendThatSpeaksOnlyTheModernRevision(t *testing.T) {
	t.Parallel()
	serve := modernHandler()
	backend := rig.NewBackend(t, func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body) // it is in memory
		r.Body = io.NopCloser(bytes.NewReader(body))
		if !bytes.Contains(body, []byte(modernRevision)) {
			w.WriteHeader(http.StatusBadRequest)
			return
		}
		serve(w, r)
	})
	u := startUsher(t, keyServer(backend, ""))
	alices := tokenOf(t, u, "alice", u.MCP)
	bobs := tokenOf(t, u, "bob", u.MCP)

	// The first user's client has been led to initialize. It is told to list, and so learns that it must start over.
	session := beginSession(t, u.MCP, alices, "2025-11-25")
	stream := rig.OpenStream(t, u.MCP, alices, session...)
	u.SignedIn(t, "alice").LinkKey("search", "key-of-alice")
	stream.WantLine("notifications/tools/list_changed")
	rig.Ping(t, u.MCP, alices, session...).Want(http.StatusNotFound)
	wantText(t, textOfCall(t, connectGoSDK(t, overHTTP(u.MCP, alices), nil), "whoami"), "alice")

	// Now Usher knows the revision, and the next user's client stays connected.
	next, _ := watchWithGo(t, overHTTP(u.MCP, bobs), "whoami")
	next().want(t, linkTool, pageOf(u, "search"))
	u.SignedIn(t, "bob").LinkKey("search", "key-of-bob")
	next().want(t, "whoami", "bob")
}
