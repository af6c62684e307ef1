package merging_test

import (
	"encoding/json"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/e2e/live"
	"github.com/usher-mcp/usher/e2e/rig"
)

const searchWithKey = `
  notes: {backend: BOX, allow: [{who: ["*"], tools: [read]}]}
  search: {backend: BOX, user_auth: {secret: {header: X-Api-Key}}}
`

func TestEachUserLinksAMemberInTheMiddleOfASession(t *testing.T) {
	t.Parallel()
	team := startRuledTeam(t, searchWithKey+`  all:
    merge: [notes, search]
    allow: [{who: ["*"], tools: ["mcp:tools:read"]}, {who: ["user:alice"], tools: [search_write]}]`)
	alice, bob := team.connect("alice"), team.connect("bob")
	alice.awaitTools("notes_read", "search_usher_link_account")
	wantParts(t, alice.callTool("search_usher_link_account", nil), `"isError":true`, "/account")
	wantParts(t, alice.callTool("search_write", nil), `"isError":true`, "/account")
	wantParts(t, bob.callTool("search_read", nil), `"isError":true`, "/account") // it may turn out to be read-only
	wantParts(t, alice.callTool("notes_usher_link_account", nil), "Unknown tool")
	stream := rig.OpenStream(t, alice.endpoint, alice.token, "Mcp-Session-Id", alice.handle)

	browser := team.SignedIn(t, "alice")
	browser.LinkKey("search", "key-of-alice")
	stream.WantLine("notifications/tools/list_changed")
	alice.awaitTools("notes_read", "search_read", "search_write")
	wantParts(t, alice.callTool("search_usher_link_account", nil), "is linked")
	wantParts(t, alice.callTool("search_write", nil), "it ran")
	bob.awaitTools("notes_read", "search_usher_link_account")

	// That the tool is read-only is known only from bob's own listing, which his call must wait for.
	team.SignedIn(t, "bob").LinkKey("search", "key-of-bob")
	wantParts(t, bob.callTool("search_read", nil), "it ran")
	wantParts(t, bob.callTool("search_write", nil), "Unknown tool: search_write")
	var keys []string
	for _, call := range team.box.requestsWith(`"tools/call"`) {
		keys = append(keys, call.Header.Get("X-Api-Key"))
	}
	if !slices.Equal(keys, []string{"key-of-alice", "key-of-bob"}) {
		t.Errorf("the calls had the keys %q", keys)
	}

	instructions := fmt.Sprint(connectPlainly(t, team.Usher, alice.token).result["instructions"])
	if !strings.Contains(instructions, "search_") || strings.Contains(instructions, "key-of") {
		t.Errorf("the instructions must be there, without the key that they quote: %s", instructions)
	}
	browser.Unlink("search")
	alice.awaitTools("notes_read", "search_usher_link_account")
	wantParts(t, alice.callTool("search_write", nil), `"isError":true`, "/account")
	team.wantCalls(2)
}

func TestListingACommandWithUserAuthStartsOneProcessForEachLink(t *testing.T) {
	t.Parallel()
	command := newCountedCommand(t, everythingScript, "stdio")
	team := startRuledTeam(t, fmt.Sprintf(`
  every: {command: %s, sandbox: false, user_auth: {secret: {env: KEY}}}
  all: {merge: [every]}`, command.YAML))
	alice, bob := team.connect("alice"), team.connect("bob")
	alice.awaitTools("every_usher_link_account")
	if prompts, started := alice.names("prompts"), command.started(); len(prompts)+len(started) > 0 {
		t.Fatalf("without a link, there are the prompts %q and the processes %q", prompts, started)
	}

	team.SignedIn(t, "alice").LinkKey("every", "key-of-alice")
	for range 3 {
		c := connectPlainly(t, team.Usher, alice.token)
		rig.Eventually(t, "alice's lists", func() bool {
			return slices.Contains(c.names("tools"), "every_echo") &&
				slices.Contains(c.names("prompts"), "every_simple-prompt") && len(c.names("resources")) > 0
		})
	}
	command.awaitRunning(0)
	bob.awaitTools("every_usher_link_account")
	if prompts, started := bob.names("prompts"), command.started(); len(prompts) > 0 || len(started) != 1 {
		t.Errorf("bob has the prompts %q, and the processes were %q", prompts, started)
	}
}

func TestTheSDKsStepUpForALaterMember(t *testing.T) {
	t.Parallel()
	for name, connect := range map[string]func(testing.TB, string, live.Person) live.Client{
		"TypeScript": live.TypeScript,
		"Go":         live.Go,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			team := startRuledTeam(t, searchWithKey+"  all: {merge: [notes]}")
			browser := team.SignedIn(t, "alice")
			browser.LinkKey("search", "key-of-alice")
			var asked []string
			client := connect(t, team.at("all"), func(authorizeURL string) *url.URL {
				page := browser.Open(authorizeURL)
				asked = append(asked, page.Text())
				return &url.URL{RawQuery: page.Allow().Callback().Encode()}
			})
			var personal struct{ Token string }
			output := team.Run("grant", "add", "--user", "alice", "--server", "all", "--json").OK()
			if err := json.Unmarshal([]byte(output), &personal); err != nil {
				t.Fatal(err)
			}

			team.reload(searchWithKey + "  all: {merge: [notes, search]}")
			if tools, err := client.Tools(); !slices.Contains(tools, "search_usher_allow_access") {
				t.Fatalf("the tools are %q: %v", tools, err)
			}
			text, err := client.Call("search_usher_allow_access", rig.JSON{})
			if err != nil || len(asked) != 2 {
				t.Fatalf("after %d consents the call gives %q, %v", len(asked), text, err)
			}
			wantParts(t, asked[1], "search")
			if text, err := client.Call("search_read", rig.JSON{}); text != "it ran" {
				t.Errorf("the member's tool gives %q, %v", text, err)
			}

			script := connectPlainly(t, team.Usher, personal.Token)
			script.awaitTools("notes_read")
			wantParts(t, script.callTool("search_read", nil), `"isError":true`, "make a new one")
			team.wantCalls(1)
		})
	}
}
