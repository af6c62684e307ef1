package replicas

import (
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
)

// storedMerge is a token for the merge all, whose user has left out the member watched, and two of its sessions.
type storedMerge struct {
	Token, OpenSession, EndedSession string
}

const storedMergeSettings = "  all: {merge: [mcp, watched, search], idle_timeout: 36500d}\n"

func storeMerge(t *testing.T, u *rig.Usher) *storedMerge {
	endpoint := u.URL + "/all/mcp"
	client := u.Register(t, nil)
	b := u.SignedIn(t, "alice")
	page := b.Open(client.AuthorizeURL(url.Values{"resource": {endpoint}}))
	allowed := b.Post(page.ButtonForm("decision", "allow").With("leave_out", "watched"))
	m := &storedMerge{Token: client.Exchange(allowed.Code(), nil).Tokens().Access}

	m.OpenSession = rig.Initialize(t, endpoint, m.Token).Header.Get("Mcp-Session-Id")
	rig.CallTool(t, endpoint, m.Token, "mcp_whoami", nil, "Mcp-Session-Id", m.OpenSession).Want(200)
	m.EndedSession = rig.Initialize(t, endpoint, m.Token).Header.Get("Mcp-Session-Id")
	rig.Do(t, http.MethodDelete, endpoint, "", "Authorization", "Bearer "+m.Token, "Mcp-Session-Id", m.EndedSession).
		Want(204)
	return m
}

func useMerge(t *testing.T, u *rig.Usher, m *storedMerge) {
	endpoint := u.URL + "/all/mcp"
	rig.Ping(t, endpoint, m.Token, "Mcp-Session-Id", m.EndedSession).Want(404)
	for tool, want := range map[string]string{
		"mcp_whoami":                "alice",
		"search_usher_allow_access": "has allowed",
		"watched_wipe":              "Unknown tool",
	} {
		reply := rig.CallTool(t, endpoint, m.Token, tool, nil, "Mcp-Session-Id", m.OpenSession).Want(200)
		if !strings.Contains(reply.Body, want) {
			t.Errorf("%s gets %s, want %q", tool, reply.Body, want)
		}
	}
	left := u.WantEvent(t, rig.Event{Type: "tool_call", Tool: "wipe", Decision: "forbidden"})
	if !strings.Contains(u.Log(), "has left this member out") {
		t.Errorf("the call is refused for another reason: %+v", left)
	}
}
