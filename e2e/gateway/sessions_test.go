package gateway_test

import (
	"net/http"
	"net/url"
	"slices"
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
)

func TestASessionBelongsToItsUserAndClient(t *testing.T) {
	t.Parallel()
	const name, own = "Mcp-Session-Id", "backend.session-1"
	other := rig.NewBackend(t, nil)
	s := start(t, "servers: {other: {backend: "+other.URL+"}}", func(w http.ResponseWriter, r *http.Request) {
		rig.Answer(fixedSession{w, own}, r)
	})
	tokens := s.login(s.client, s.MCP)
	id := rig.Initialize(t, s.MCP, tokens.Access).Want(200).Header.Get(name)
	refreshed := s.client.Refresh(tokens.Refresh, nil).Tokens().Access
	wantHeader(t, s.passes(t, s.MCP, refreshed, name, id).Header, name, own)

	s.AddUser("member")
	s.client.User = "member"
	stranger, otherMCP := s.client.Login(url.Values{"resource": {s.MCP}}).Access, s.URL+"/other/mcp"
	s.refused(t, 404, s.MCP, stranger, name, id)
	for _, method := range []string{http.MethodGet, http.MethodDelete} {
		rig.Do(t, method, s.MCP, "", mcpHeaders(stranger, name, id)...).Want(404)
	}
	for _, differs := range []rig.JSON{{"client_name": "Another"}, {"redirect_uris": []string{rig.Redirect + "2"}}} {
		s.refused(t, 404, s.MCP, s.login(s.Register(t, differs), s.MCP).Access, name, id)
	}
	wantHeader(t, s.passes(t, s.MCP, s.login(s.Register(t, nil), s.MCP).Access, name, id).Header, name, own)
	s.refused(t, 404, s.MCP, refreshed, name, own)
	s.refused(t, 404, s.MCP, refreshed, name, id+"2")
	rig.Ping(t, otherMCP, s.login(s.client, otherMCP).Access, name, id).Want(404)

	s.Restart()
	wantHeader(t, s.passes(t, s.MCP, refreshed, name, id).Header, name, own)
	rig.Do(t, http.MethodDelete, s.MCP, "", mcpHeaders(refreshed, name, id)...).Want(202)
	if !slices.ContainsFunc(s.backend.Received(), func(r rig.Received) bool {
		return r.Method == http.MethodDelete && r.Header.Get(name) == own
	}) {
		t.Error("the owner's DELETE did not arrive")
	}
}

// fixedSession gives a session id that the test knows.
type fixedSession struct {
	http.ResponseWriter
	id string
}

func (w fixedSession) Write(p []byte) (int, error) {
	w.Header().Set("Mcp-Session-Id", w.id)
	return w.ResponseWriter.Write(p)
}
