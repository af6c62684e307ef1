package overview

import (
	"encoding/json"
	"net/http"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
)

func TestTheOverviewLeadsWithWhatNeedsAttention(t *testing.T) {
	t.Parallel()
	u := startTeam(t)
	files, tracker := u.URL+"/files/mcp", u.URL+"/tracker/mcp"
	rig.CallTool(t, files, tokenOf(t, u.Usher, "alice", files), "move_file", rig.JSON{"to": "a-private-path"})
	token := tokenOf(t, u.Usher, "alice", tracker)
	u.tracker.changed.Store(true)
	rig.Call(t, tracker, token, "tools/list", nil).Want(200)

	admin := asAdmin(t, u.Usher, rig.Admin)
	page := awaitText(t, admin, u.URL+"/admin", "The server tracker has changed tools")
	attention, _, _ := strings.Cut(page.Text(), "Tool calls")
	for _, text := range []string{
		"The server wiki is down.",
		"1 call waits for approval on files. It is a call of move_file",
		"You are not an approver",
		`did you mean "search_issues"?`,
		"Administrators without a second factor: admin, bob.",
	} {
		if !strings.Contains(attention, text) {
			t.Errorf("the overview does not lead with %q: %s", text, attention)
		}
	}
	lacks(t, page, "a-private-path", "a-secret-in-the-query", "/account/approval", "The server work", "Nothing needs")

	approver := asAdmin(t, u.Usher, "bob").Open(u.URL + "/admin")
	if !strings.Contains(approver.Body, `href="/account/approval?id=`) {
		t.Errorf("an approver gets no link: %s", approver.Text())
	}

	u.Run("server", "accept", "tracker").OK()
	rig.Eventually(t, "the alert to go", func() bool {
		return !strings.Contains(admin.Open(u.URL+"/admin").Want(200).Text(), "changed tools")
	})
}

func TestABackendsErrorIsShownShortAndWithNothingInvisible(t *testing.T) {
	t.Parallel()
	const reverse = "\u202e" // has the rest of a line drawn backwards
	backend := rig.NewBackend(t, func(w http.ResponseWriter, r *http.Request) {
		var call struct{ ID json.RawMessage }
		_ = json.NewDecoder(r.Body).Decode(&call) // the answer is an error anyway
		failure := rig.JSON{"code": -32000, "message": "broken " + reverse + strings.Repeat(" again", 1000) + " finis"}
		w.Header().Set("Content-Type", "application/json")
		_ = json.NewEncoder(w).Encode(rig.JSON{"jsonrpc": "2.0", "id": call.ID, "error": failure})
	})
	u := rig.Start(t, rig.Options{YAML: "servers: {wiki: {backend: " + backend.URL + "}}"})
	admin := asAdmin(t, u, rig.Admin)
	for _, path := range []string{"/admin", "/admin/servers", "/admin/servers/show?name=wiki"} {
		lacks(t, awaitText(t, admin, u.URL+path, "again…"), reverse, "finis")
	}
	if table := u.Run("status").Stdout; !strings.Contains(table, "again…") || strings.Contains(table, reverse) {
		t.Errorf("the status is %q", table)
	}
}
