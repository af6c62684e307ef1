package merging_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/usher-mcp/usher/e2e/rig"
)

func TestMembersThatAreDownOrNotLinkedFillNoLog(t *testing.T) {
	t.Parallel()
	u := rig.Start(t, rig.Options{YAML: wideRateLimit + fmt.Sprintf(`servers:
  down: {backend: "http://%s/mcp"}
  search: {backend: %q, user_auth: {secret: {header: X-Api-Key}}}
  all: {merge: [down, search]}
`, rig.FreeAddr(t), rig.NewBackend(t, nil).URL)})
	c := connectPlainly(t, u, tokenForAll(t, u, rig.Admin))

	began := time.Now()
	for range 10 {
		c.awaitTools("search_usher_link_account")
		c.send("tools/call", rig.JSON{"name": "down_echo"})
	}
	c.send("tools/call", rig.JSON{"name": "search_echo"})
	u.WantEvent(t, rig.Event{Type: "tool_call", Decision: "link_required"})

	allowed := 2 + int(time.Since(began)/(10*time.Second))
	if lines := strings.Count(u.Log(), `"cannot forward"`); lines == 0 || lines > allowed {
		t.Errorf("the log has the outage %d times, want 1 to %d", lines, allowed)
	}
	if events := u.Events(rig.Event{Type: "request_refused"}); len(events) > 0 {
		t.Errorf("lists that were answered count as refused: %+v", events)
	}
}
