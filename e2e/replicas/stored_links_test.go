package replicas

import (
	"crypto/rand"
	"encoding/json"
	"encoding/pem"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
)

// A link holds only for the URL of its backend. So the third party of the stored links has a fixed name, which is in
// httptest's certificate, and is reached through a proxy that leads to loopback whatever it is asked for.
const (
	storedOrigin  = "https://example.com"
	storedServers = `  tracker: {backend: "https://example.com/mcp", use_proxy: true, user_auth: {oauth: {}}}
  search: {backend: "https://example.com/search", use_proxy: true, user_auth: {secret: {header: X-Key}}}
`
	storedKey          = "key-of-alice"
	storedRefreshToken = "refresh-token-of-alice"
	storedClientSecret = "secret-of-the-registration"
)

// storedLinks is what a version that can link has handed out.
type storedLinks struct {
	Tracker, Search string // alice's personal tokens
	Session         string // which the token Tracker began before alice had linked
	MachineToken    string
}

// startStoredThirdParty returns the environment in which Usher finds the third party.
// Each one takes only an access token of its own, so that whoever opens a stored link must refresh.
func startStoredThirdParty(t *testing.T) (env []string) {
	accessToken := rand.Text()
	reply := func(body rig.JSON) http.HandlerFunc {
		return func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Content-Type", "application/json")
			_ = json.NewEncoder(w).Encode(body)
		}
	}
	needs := func(header, value string, next http.HandlerFunc) http.HandlerFunc {
		return func(w http.ResponseWriter, r *http.Request) {
			if r.Header.Get(header) != value {
				w.WriteHeader(http.StatusUnauthorized)
				return
			}
			next(w, r)
		}
	}
	issue := func(w http.ResponseWriter, r *http.Request) {
		if r.FormValue("code") != "code" && r.FormValue("refresh_token") != storedRefreshToken {
			http.Error(w, `{"error":"invalid_grant"}`, http.StatusBadRequest)
			return
		}
		reply(rig.JSON{"access_token": accessToken, "refresh_token": storedRefreshToken})(w, r)
	}

	mux := http.NewServeMux()
	mux.Handle("/search", needs("X-Key", storedKey, rig.Answer))
	mux.Handle("/mcp", needs("Authorization", "Bearer "+accessToken, rig.Answer))
	mux.Handle("/token", needs("Authorization", rig.Basic("usher", storedClientSecret), issue))
	mux.Handle("/register", reply(rig.JSON{"client_id": "usher", "client_secret": storedClientSecret}))
	mux.Handle("/.well-known/oauth-protected-resource/mcp", reply(rig.JSON{
		"resource":              storedOrigin + "/mcp",
		"authorization_servers": []string{storedOrigin},
	}))
	mux.Handle("/.well-known/oauth-authorization-server", reply(rig.JSON{
		"issuer":                           storedOrigin,
		"authorization_endpoint":           storedOrigin + "/authorize",
		"token_endpoint":                   storedOrigin + "/token",
		"registration_endpoint":            storedOrigin + "/register",
		"code_challenge_methods_supported": []string{"S256"},
	}))
	server := httptest.NewTLSServer(mux)
	t.Cleanup(server.Close)

	caFile := filepath.Join(t.TempDir(), "ca.pem")
	certificate := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw})
	check(t, os.WriteFile(caFile, certificate, 0o600))
	proxy := strings.TrimSuffix(rig.TunnelTo(t, server.Listener.Addr().String()).URL, "/mcp")
	return []string{"USHER_NETWORK_CA_FILE=" + caFile, "HTTPS_PROXY=" + proxy, "NO_PROXY=", "no_proxy="}
}

func storeLinks(t *testing.T, u *rig.Usher) *storedLinks {
	personalToken := func(flags ...string) string {
		var made struct{ Token string }
		flags = append([]string{"grant", "add", "--name", "grüße", "--expires", "36500d", "--json"}, flags...)
		check(t, json.Unmarshal([]byte(command(t, u, flags...)), &made))
		return made.Token
	}
	links := &storedLinks{
		Tracker:      personalToken("--user", "alice", "--server", "tracker", "--scope", "echo"),
		Search:       personalToken("--user", "alice", "--server", "search"),
		MachineToken: personalToken("--client", "ci", "--server", "mcp"),
	}
	links.Session = rig.Initialize(t, u.URL+"/tracker/mcp", links.Tracker).Want(200).Header.Get("Mcp-Session-Id")

	alice := u.SignedIn(t, "alice")
	alice.LinkKey("search", storedKey)
	request := alice.Account().Link("tracker").Callback()
	response := url.Values{"code": {"code"}, "state": {request.Get("state")}}
	alice.Open(request.Get("redirect_uri") + "?" + response.Encode()).WantText("tracker is linked.")
	useLinks(t, u, links)
	rig.Call(t, u.URL+"/search/mcp", links.Search, "tools/list", nil).Want(200) // which stores alice's tools
	return links
}

func useLinks(t *testing.T, u *rig.Usher, links *storedLinks) {
	arguments := rig.JSON{"message": "through the link"}
	for _, reply := range []*rig.Response{
		rig.CallTool(t, u.URL+"/tracker/mcp", links.Tracker, "echo", arguments, "Mcp-Session-Id", links.Session),
		rig.CallTool(t, u.URL+"/search/mcp", links.Search, "echo", arguments),
		rig.CallTool(t, u.MCP, links.MachineToken, "echo", arguments),
	} {
		if !strings.Contains(reply.Body, "through the link") {
			t.Errorf("a call with a personal token gets %d, %s", reply.Status, reply.Body)
		}
	}
}
