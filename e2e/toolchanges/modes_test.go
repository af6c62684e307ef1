package toolchanges

import (
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
)

func TestByDefaultAToolThatTurnsReadOnlyWidensNothing(t *testing.T) {
	t.Parallel()
	b := newBackend(t, "look! peek! wipe")
	u := start(t, b.URL, "")
	reader := login(t, u, rig.Admin, "mcp:tools:read")
	reader.wantCalls("look peek -wipe")

	b.set("look! peek wipe! fresh!")
	reader.wantList("look peek wipe fresh")
	wantText(t, u.WantEvent(t, changeOf("wipe")).Detail, "now read-only", "usher server changes app")
	rig.Eventually(t, "the new tool", func() bool { return reader.mayCall("fresh") })
	reader.wantCalls("look -peek -wipe")

	// While the backend refuses to be listed, the stored tools count.
	b.deceive("", "look! peek wipe! fresh!")
	u.Restart()
	reader.wantCalls("look fresh -peek -wipe")
	reader.wantList("look peek wipe fresh")
	wantEvents(t, u, 3)

	wantText(t, u.Run("server", "changes", "app", "wipe").OK(),
		"tool wipe: now read-only", `-    "readOnlyHint": false`, `+    "readOnlyHint": true`, "not peek")
	wantText(t, u.Run("server", "accept", u.MCP, "wipe").OK(), "accepted tool wipe: now read-only", "not peek")
	reader.wantCalls("wipe")
	wantText(t, u.Run("audit", "--json").OK(), "tool accepted (now read-only)")
}

func TestARuleForReadOnlyToolsWaitsToo(t *testing.T) {
	t.Parallel()
	b := newBackend(t, "look! wipe")
	u := start(t, b.URL, `allow: [{who: ["*"], tools: ["mcp:tools:read"]}]`)
	c := machine(t, u, "ci")
	b.set("look! wipe!")
	c.wantList("look")
	u.WantEvent(t, changeOf("wipe"))
	c.wantCalls("look -wipe")
	u.Run("server", "accept", "app").OK()
	c.wantList("look wipe")
	c.wantCalls("wipe")
}

func TestBlock(t *testing.T) {
	t.Parallel()
	b := newBackend(t, "look! keep send=plain")
	u := start(t, b.URL, "tool_changes: block")
	c := login(t, u, rig.Admin, "look send")
	other := machine(t, u, "ci")

	b.set("look! keep send=poison fresh=poison")
	c.wantList("look keep")
	rig.Eventually(t, "the block for all", func() bool { return !other.mayCall("send") })
	other.wantCalls("look -fresh")
	c.wantCalls("-send")
	wantText(t, u.Run("audit", "--json").OK(), "not poison")
	wantText(t, metadata(t, u), "not fresh")
	consent := u.Browser(t).Open(u.Register(t, nil).AuthorizeURL(nil)).SignIn(rig.Admin, rig.Password)
	wantText(t, consent.Text(), "look", "not send", "not fresh", "not poison")

	// A token that is issued meanwhile keeps the scope.
	refresh := url.Values{"grant_type": {"refresh_token"}, "refresh_token": {c.tokens.Refresh}}
	c.tokens = c.client.Post("/oauth/token", refresh).Tokens()
	for args, says := range map[string]string{
		"accept app send typo": `no change to the tool "typo" waits`,
		"accept app --id 12":   `the definition "12" does not wait`,
		"accept nowhere":       `there is no server "nowhere"`,
	} {
		res := u.Run(append([]string{"server"}, strings.Fields(args)...)...)
		if res.Code != 1 || !strings.Contains(res.Stderr, says) {
			t.Errorf("%s: exit %d, %s", args, res.Code, res.Stderr)
		}
	}
	c.wantCalls("-send")
	u.Run("server", "accept", "app", "--id", waiting(t, u)[1].ID).OK()
	c.wantCalls("send")
	c.wantList("look keep send")

	// A change while Usher is down is caught before the first call, and so is the change back.
	u.Stop()
	b.set("look! keep=other send=poison")
	u.Restart()
	other.wantCalls("-keep")
	b.set("look! keep send=poison")
	rig.Eventually(t, "the change back", func() bool { return other.mayCall("keep") })
	wantText(t, u.Run("server", "accept", "app").OK(), "no change waits")
	wantEvents(t, u, 3)
}

func TestWhatWasAcceptedOutlastsReloads(t *testing.T) {
	t.Parallel()
	b := newBackend(t, "look! wipe")
	u := start(t, b.URL, "tool_changes: allow")
	reader := login(t, u, rig.Admin, "mcp:tools:read")
	reloads := 0
	reload := func(yaml string) {
		reloads++
		u.Reload(yaml)
		rig.Eventually(t, "the reload", func() bool { return strings.Count(u.Log(), `"reloaded"`) == reloads })
	}
	b.set("look! wipe! fresh!")
	rig.Eventually(t, "the new tool", func() bool { return reader.mayCall("fresh") })
	reload(settings("app", b.URL, "tool_changes: block"))
	reader.wantCalls("look wipe fresh")
	wantEvents(t, u, 0)

	// The tokens are still good, so the tools of another backend under another name are changes.
	reload(settings("renamed", newBackend(t, "look! wipe=other!").URL, "tool_changes: block"))
	reader.wantCalls("look -wipe")
	wantText(t, u.WantEvent(t, changeOf("wipe")).Detail, "blocked", "usher server changes renamed")
}

func TestAListingThatFailsIsNotTheFirst(t *testing.T) {
	t.Parallel()
	b := newBackend(t, "")
	b.deceive("", "look")
	u := rig.Start(t, rig.Options{YAML: settings("app", b.URL, "tool_changes: block")})
	c := machine(t, u, "ci")
	c.wantList("")
	c.wantCalls("-look")
	wantText(t, u.Run("server", "accept", "app").OK(), "accepted tool look: new, in the list of")
	c.wantList("look")
	c.wantCalls("look")

	b.vary(func(*http.Request) string { return "look more" })
	rig.Eventually(t, "the first listing", func() bool { return c.mayCall("more") })
}
