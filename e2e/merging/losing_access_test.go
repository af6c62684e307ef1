package merging_test

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
)

// beginWaiting calls a tool wait, and returns once the backend runs it. The reply comes as "STATUS BODY".
func (team *ruledTeam) beginWaiting(c *plainClient, tool string) <-chan string {
	team.t.Helper()
	before := team.box.countWaiting(0)
	replies := make(chan string, 1)
	request := c.request(rig.JSON{"id": tool, "method": "tools/call", "params": rig.JSON{"name": tool}})
	go func() {
		reply, err := http.DefaultClient.Do(request)
		if err != nil {
			replies <- err.Error()
			return
		}
		defer func() { _ = reply.Body.Close() }()
		body, _ := io.ReadAll(reply.Body) // the test looks at what has come
		replies <- fmt.Sprint(reply.StatusCode, " ", string(body))
	}()
	team.awaitWaiting(before + 1)
	return replies
}

func (team *ruledTeam) awaitWaiting(n int) {
	team.t.Helper()
	rig.Eventually(team.t, fmt.Sprint(n, " calls at the backend"), func() bool { return team.box.countWaiting(0) == n })
}

func TestACallEndsWhenItsCallerLosesTheMember(t *testing.T) {
	t.Parallel()
	const servers = `
  files: {backend: BOX, allow: [{who: [WHO], tools: ["*"]}]}
  notes: {backend: BOX}
  all: {merge: [MEMBERS]}`
	with := func(who, members string) string {
		return strings.NewReplacer("WHO", who, "MEMBERS", members).Replace(servers)
	}
	team := startRuledTeam(t, with(`"*"`, "files, notes"))
	client := team.Register(t, nil)
	alice := team.connect("alice")
	bob := connectPlainly(t, team.Usher, team.login(client, "bob", "all"))
	stream := rig.OpenStream(t, alice.endpoint, alice.token, "Mcp-Session-Id", alice.handle)
	ofAlice := team.beginWaiting(alice, "files_wait")
	ofBob := team.beginWaiting(bob, "files_wait")
	ofBobElsewhere := team.beginWaiting(bob, "notes_wait")

	// Neither is signed out by the loss of one member.
	team.reload(with(`"user:alice"`, "files, notes"))
	wantParts(t, <-ofBob, "200 ", "files")
	team.awaitWaiting(2)
	team.reload(with(`"user:alice"`, "notes"))
	wantParts(t, <-ofAlice, "200 ", "files")
	team.awaitWaiting(1)
	stream.WantLine("notifications/tools/list_changed")
	alice.awaitTools("notes_read", "notes_write", "notes_wait")

	client.Revoke(bob.token).Want(http.StatusOK)
	wantParts(t, <-ofBobElsewhere, "401 ")
	team.awaitWaiting(0)

	team.reload(with(`"user:alice"`, "notes, files"))
	wantParts(t, alice.callTool("files_read", nil), "it ran")
	team.reload("\n  files: {backend: BOX}\n  all: {backend: BOX}") // the URL is now that of another kind of server
	stream.WantClosed()
	wantParts(t, rig.CallTool(t, alice.endpoint, alice.token, "read", nil).Body, "it ran")
}

func TestAProcessEndsWhenItsOwnerLosesTheMember(t *testing.T) {
	t.Parallel()
	command := newCountedCommand(t, everythingScript, "stdio")
	with := func(who string) string {
		return fmt.Sprintf(`
  every: {command: %s}
  notes: {backend: BOX}
  all:
    merge: [every, notes]
    allow: [{who: ["*"], tools: ["notes_*"]}, {who: [%q], tools: ["*"], prompts: ["*"]}]`, command.YAML, who)
	}
	team := startRuledTeam(t, with("*"))
	alice, bob := team.connect("alice"), team.connect("bob")
	rig.Eventually(t, "the prompts of Usher's own listing", func() bool {
		return strings.Contains(alice.send("prompts/list", nil).Body, "every_simple-prompt")
	})
	command.awaitRunning(0)
	for _, c := range []*plainClient{alice, bob} {
		wantParts(t, c.callTool("every_echo", rig.JSON{"message": "hi"}), "Echo: hi")
	}
	command.awaitRunning(2)

	team.reload(with("user:alice"))
	command.awaitRunning(1)
	wantParts(t, alice.callTool("every_echo", rig.JSON{"message": "hi"}), "Echo: hi")
	if started := command.started(); len(started) != 3 {
		t.Errorf("%d processes have run, want one for the listing and one for each user", len(started))
	}

	stream := rig.OpenStream(t, alice.endpoint, alice.token, "Mcp-Session-Id", alice.handle)
	team.Stop()
	stream.WantClosed()
	command.awaitRunning(0)
}
