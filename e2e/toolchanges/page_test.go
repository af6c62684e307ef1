package toolchanges

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
	"github.com/usher-mcp/usher/internal/testenv/browser"
)

const page = "/admin/servers/changes?name=app"

func TestThePageAcceptsOnlyWhatItShowed(t *testing.T) {
	t.Parallel()
	b := newBackend(t, "look send=old")
	u := start(t, b.URL, "tool_changes: block")
	c := machine(t, u, "ci")
	change := func(words, id string) {
		b.set(words)
		c.wantList("look")
		rig.Eventually(t, "the listing", func() bool {
			shown := u.Run("server", "changes", "app").OK()
			return strings.Contains(shown, id) && !strings.Contains(shown, "in the list of")
		})
	}
	change("look send=second", "second")
	admin := u.Browser(t)
	shown := admin.Open(u.URL+page).SignIn(rig.Admin, rig.Password).Want(200)
	wantText(t, shown.Text(), `"old"`, `"second"`)

	change("look send=third", "third")
	form := shown.Form("ids")
	wantText(t, admin.Post(form.With("ids", "")).Want(400).Text(), "names no definition")
	again := admin.Post(form).Want(400)
	wantText(t, again.Text(), "Nothing was accepted", `"third"`)
	c.wantCalls("-send")

	wantText(t, admin.Post(again.Form("ids")).Want(200).Text(), "Accepted 1 definition", "No change waits")
	c.wantCalls("send")
	wantText(t, u.WantEvent(t, rig.Event{Type: "server_changed", Tool: "send"}).Detail, "by admin")
}

// With -artifacts, go test keeps a screenshot.
func TestThePageInChromium(t *testing.T) {
	t.Parallel()
	tab := browser.New(t)
	b := newBackend(t, "look send=old")
	u := start(t, b.URL, "")
	tools := "look=<h1>a\u202eb\U000e0041</h1> send=new!"
	for i := range 20 {
		tools += fmt.Sprintf(" tool%02d", i)
	}
	b.set(tools)
	u.Restart()
	u.WantEvent(t, changeOf("send"))

	tab.Open(u.URL+"/admin/servers").SignIn(rig.Admin, rig.Password).Click(`a[href^="/admin/servers/show"]`)
	tab.Click(`a[href^="/admin/servers/changes"]`)
	wantText(t, tab.Text(), `<h1>a\u202eb\udb40\udc41</h1>`, "now read-only", "tool17", "not tool18")
	tab.Screenshot(filepath.Join(t.ArtifactDir(), "changes.png"))
	if violations := tab.Axe(); len(violations) > 0 {
		t.Errorf("axe finds %+v", violations)
	}
	tab.Click(`button[aria-label="Accept send"]`).Click(`a[href*="after="]`)
	wantText(t, tab.Text(), "tool19", "not tool18")
	tab.Open(u.URL + page).Click(`section:last-of-type button`)
	if changes := waiting(t, u); len(changes) != 1 || changes[0].Tool != "tool19" {
		t.Errorf("these wait: %+v", changes)
	}
}
