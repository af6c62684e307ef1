package gateway_test

import (
	"encoding/base64"
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
)

func TestRefusedTokens(t *testing.T) {
	t.Parallel()
	other := rig.NewBackend(t, nil)
	s := start(t, "servers: {other: {backend: "+other.URL+"}}", nil)
	otherMCP := s.URL + "/other/mcp"
	tokens, foreign := s.login(s.client, s.MCP), s.login(s.client, otherMCP).Access
	rig.Ping(t, otherMCP, foreign).Want(200)
	assertion := s.passes(t, s.MCP, tokens.Access).Header.Get("X-Usher-Assertion")

	encode := func(v rig.JSON) string { return base64.RawURLEncoding.EncodeToString([]byte(rig.Text(t, v))) }
	parts := strings.Split(tokens.Access, ".")
	header, claims := rig.DecodeJWT(t, tokens.Access)
	header["alg"], claims["sub"] = "none", "somebody-else"
	for name, c := range map[string]struct{ query, token string }{
		"no JWT":                      {"", "nonsense"},
		"a refresh token":             {"", tokens.Refresh},
		"a token for another server":  {"", foreign},
		"an assertion":                {"", assertion},
		"changed claims":              {"", parts[0] + "." + encode(claims) + "." + parts[2]},
		"no signature":                {"", encode(header) + "." + parts[1] + "."},
		"in the query":                {"?access_token=" + tokens.Access, ""},
		"in the query and the header": {"?access_token=" + tokens.Access, tokens.Access},
	} {
		t.Run(name, func(t *testing.T) {
			before := len(s.Events(rig.Event{Type: "auth_failure"}))
			res := s.refused(t, 401, s.MCP+c.query, c.token).WantError(401, "invalid_token")
			wantText(t, res.Header.Get("WWW-Authenticate"), `error="invalid_token"`, "resource_metadata=", "scope=")
			rig.Eventually(t, "the audit event", func() bool {
				return len(s.Events(rig.Event{Type: "auth_failure"})) > before
			})
		})
	}
	t.Run("no token, by any method", func(t *testing.T) {
		for _, method := range []string{http.MethodGet, http.MethodDelete, http.MethodOptions} {
			rig.Do(t, method, s.MCP, "").Want(401)
		}
		s.refused(t, 401, s.MCP, "", "Authorization", "Basic "+tokens.Access)
	})
	t.Run("two Authorization headers", func(t *testing.T) {
		req := s.echoRequest(t, s.token, "twice")
		req.Header.Add("Authorization", "Bearer "+foreign)
		if got := <-begin(t, req); got.status != 401 {
			t.Errorf("status %d", got.status)
		}
	})
	t.Run("scopes on one server do not open another", func(t *testing.T) {
		ask := s.client.AuthorizeURL(url.Values{"resource": {s.MCP, otherMCP}})
		both := s.client.Exchange(s.browser.Approve(ask, rig.Admin).Code(), nil).Tokens()
		narrow := s.client.Refresh(both.Refresh, url.Values{"scope": {"other/mcp:tools"}}).Tokens().Access
		echo(t, otherMCP, narrow, "hello").Want(200)
		echo(t, s.MCP, narrow, "hello").Want(401, 403)
	})
	t.Run("the scheme's case does not count", func(t *testing.T) {
		s.passes(t, s.MCP, "", "Authorization", "bearer "+s.token)
	})
	s.WantEvent(t, rig.Event{Type: "tool_call", Server: otherMCP}) // calls reach the log late
	for _, secret := range []string{parts[2], tokens.Refresh, assertion} {
		if strings.Contains(s.Log(), secret) {
			t.Error("a token is in the log")
		}
	}
}

func TestATokenInUseExpiresButItsStreamGoesOn(t *testing.T) {
	t.Parallel()
	expired := make(chan struct{})
	s := start(t, "tokens: {access_ttl: 3s}", func(w http.ResponseWriter, r *http.Request) {
		if r.Method != http.MethodGet {
			rig.Answer(w, r)
			return
		}
		sendEvents(w, "")
		if released(r, expired) {
			sendEvents(w, "id: late\ndata: "+`{"jsonrpc":"2.0","method":"notifications/tools/list_changed"}`+"\n\n")
		}
	})
	var stream reply
	rig.Eventually(t, "a stream", func() bool { // on a busy machine a token can expire unused
		s.token = s.login(s.client, s.MCP).Access
		stream = <-begin(t, rig.Request(t, http.MethodGet, s.MCP, "", mcpHeaders(s.token)...))
		return stream.status == 200
	})
	rig.Eventually(t, "the token to expire", func() bool { return rig.Ping(t, s.MCP, s.token).Status == 401 })
	wantText(t, s.refused(t, 401, s.MCP, s.token).Body, "expired")
	close(expired)
	if text, err := stream.body.ReadString('}'); err != nil || !strings.Contains(text, "id: late") {
		t.Errorf("got %q, %v", text, err)
	}
}
