package linking

import (
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
)

func TestAToolThatTurnsReadOnlyForAUserWaitsToBeAccepted(t *testing.T) {
	t.Parallel()
	o := startOwnTools(t, onlyReading).linkBoth()
	alice, bob := o.token("alice", "mcp:tools"), o.token("bob", "mcp:tools")
	o.wantList(alice, "find peek")
	o.wantList(bob, "stats")
	if events := o.Events(rig.Event{Type: "tool_changed"}); len(events) > 0 {
		t.Errorf("lists that only differ caused %+v", events)
	}

	o.backend.set(keyOfAlice, "find! peek wipe="+keyOfAlice+"!")
	o.wantList(alice, "find")
	o.wantCalls(alice, "find")
	o.WantEvent(t, rig.Event{Type: "tool_changed", User: "alice", Tool: "wipe"})
	changes := o.Run("server", "changes", "search").OK()
	wantText(t, changes, "tool wipe: now read-only, in the list of alice", "[hidden]")
	lacksText(t, changes, keyOfAlice)

	o.Run("server", "accept", "search", "wipe").OK()
	o.wantCalls(alice, "find wipe")
	o.wantCalls(bob, "stats")
}

func TestBlockHoldsEachUserToWhatWasAccepted(t *testing.T) {
	t.Parallel()
	o := startOwnTools(t, "tool_changes: block")
	alice, bob := o.token("alice", "mcp:tools"), o.token("bob", "mcp:tools")
	o.linkBoth()
	o.wantList(alice, "")
	o.wantCalls(alice, "")
	o.Run("server", "accept", "search").OK()
	o.wantList(alice, "find peek wipe")
	o.wantList(bob, "wipe") // the only one that he has as she does
	o.Run("server", "accept", "search").OK()

	o.backend.set(keyOfAlice, "find! peek! wipe=obey")
	o.wantList(alice, "find peek")
	o.wantList(bob, "find wipe stats")
	o.wantCalls(bob, "find wipe stats")
	o.SignedIn(t, "alice").Unlink("search")
	o.linkBoth()
	o.wantCalls(alice, "find peek")
}
