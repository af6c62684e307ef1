package overview

import (
	"slices"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
)

// serversOn returns the names of the team's servers whose URL is on the page, in its order.
func serversOn(page *rig.Page) string {
	place := func(name string) int { return strings.Index(page.Body, "/"+name+"/mcp") }
	names := []string{"files", "tracker", "wiki", "work"}
	names = slices.DeleteFunc(names, func(n string) bool { return place(n) < 0 })
	slices.SortFunc(names, func(a, b string) int { return place(a) - place(b) })
	return strings.Join(names, " ")
}

func TestTheFrontPageShowsOnlyWhatItsUserCanUse(t *testing.T) {
	t.Parallel()
	u := startTeam(t)
	for _, c := range []struct{ user, servers, has, lacks string }{
		{"", "work files tracker wiki", "one sign-in for several servers.", "get_issue"},
		{"alice", "work files tracker", "move_file with approval", "write_file"},
		{"bob", "work tracker", "one sign-in for tracker.", "close_issue"},
		{"dan", "", "There is no server that you can use", "tracker"},
		{"eve", "", "There is no server that you can use", "tracker"},
		{rig.Admin, "work wiki", "codex mcp add wiki --url " + u.URL + "/wiki/mcp", "tracker"},
	} {
		browser := u.Browser(t)
		if c.user != "" {
			browser = u.SignedIn(t, c.user)
		}
		page := browser.Open(u.URL + "/").Want(200)
		if got := serversOn(page); got != c.servers {
			t.Errorf("%q sees the servers %q, want %q", c.user, got, c.servers)
		}
		page.WantText(c.has)
		lacks(t, page, c.lacks)
	}
}
