package overview

import (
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
