package linking

import (
	"fmt"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/e2e/live"
	"github.com/usher-mcp/usher/e2e/rig"
)

func TestARefusedPinIsTheServersErrorOnTheAdminPage(t *testing.T) {
	t.Parallel()
	h := live.StartHosted(t, live.HostedOptions{})
	backend := strings.Replace(h.URL, "127.0.0.1", "localhost", 1) // and the issuer stays on 127.0.0.1
	resource := fmt.Sprintf("resource: %q", h.URL)
	u := startUsher(t, trackerWith(backend, resource))
	const warning = "nobody can link an account for this server"
	rig.Eventually(t, "the warning at the start", func() bool { return strings.Contains(u.Log(), warning) })

	b := u.SignedIn(t, rig.Admin)
	page := u.URL + "/admin/servers/show?name=tracker"
	b.Open(page).WantText("users cannot link", "token_endpoint host mismatch", "trust_hosts",
		"linked by OAuth", u.URL+"/oauth/link/tracker/callback")
	b.Open(u.URL + "/admin").WantText("1 down")
	if count := strings.Count(u.Log(), warning); count != 1 {
		t.Errorf("the log has the warning %d times", count)
	}
	wantNothingSent(t, h, "/reg", "/auth", "/token")

	u.Reload(wideLimits + trackerWith(backend, resource+", trust_hosts: [127.0.0.1]"))
	rig.Eventually(t, "good health", func() bool { return strings.Contains(b.Open(page).Text(), "users can link") })
	wantText(t, u.Run("server", "list").OK(), "user_auth.oauth")
}

func TestEachUserIsOfferedTheirOwnToolsOfAHostedServer(t *testing.T) {
	t.Parallel()
	h := live.StartHosted(t, live.HostedOptions{Sessions: true})
	u := startUsher(t, trackerWith(h.URL, ""))
	c := u.Register(t, nil)
	for user, account := range map[string]string{"alice": "ann", "bob": "ben"} {
		b := u.SignedIn(t, user)
		h.Link(b, "tracker", account)
		h.RevokeAccessTokens(account) // so the listing meets a 401, and refreshes
		text := b.Open(c.AuthorizeURL(nil)).WantText("whoami", "only_"+account).Text()
		if count := strings.Count(text, "only_"); count != 1 {
			t.Errorf("%s is shown another's tool: %s", user, text)
		}
	}
	if refreshes := h.Refreshes(); refreshes != 2 {
		t.Errorf("%d refreshes", refreshes)
	}
}

func TestExplainAndTheAdminPageGoByEachUsersOwnList(t *testing.T) {
	t.Parallel()
	o := startOwnTools(t, `allow: [{who: ["*"], tools: ["mcp:tools:read", "wipe", "!secret"]}]`)
	explain := func(user, tool string) string {
		return o.Run("explain", "--server", "search", "--user", user, "--tool", tool).OK()
	}
	machine := o.AddClient(t, "ci", "--grant", "client_credentials")
	wantText(t, explain("client:"+machine.ID, "wipe"), "no: ", "a machine client has none")
	wantText(t, explain("alice", "wipe"), "needs a linked account: by rule 1", "has not linked")
	wantText(t, explain("alice", "find"), "not known yet: ", "own list")
	wantText(t, explain("alice", "secret"), "no: no rule")

	o.linkBoth()
	wantText(t, explain("alice", "find"), "not known yet: ", "has not listed the tools")
	o.token("alice", "mcp:tools")
	bob := o.token("bob", "mcp:tools")
	wantText(t, explain("alice", "find"), "yes: by rule 1")
	wantText(t, explain("bob", "find"), "no: no rule")

	b := o.SignedIn(t, rig.Admin)
	page := o.URL + "/admin/servers/show?name=search"
	lacksText(t, b.Open(page).WantText("linked with a key", "Not checked").Text(), "peek", "stats", "matches no tool")
	lacksText(t, b.Open(page+"&user=bob").WantText("stats").Text(), "peek")
	lacksText(t, b.Open(o.URL+"/admin/servers").WantText("Each user's own").Text(), "changed")

	o.backend.set(keyOfBob, "find wipe=2 stats!")
	o.wantList(bob, "wipe stats")
	b.Open(o.URL + "/admin/servers").WantText("changed")
	b.Open(page).WantText("Not yet accepted: 1 definition")
}
