package auditing

import (
	"testing"

	"github.com/usher-mcp/usher/e2e/live"
	"github.com/usher-mcp/usher/e2e/rig"
)

func TestTheOutcomesOfTheReferenceServer(t *testing.T) {
	t.Parallel()
	t.Run("Streamable HTTP", func(t *testing.T) { testReferenceServer(t, "links", live.Everything(t)) })
	t.Run("HTTP+SSE", func(t *testing.T) {
		testReferenceServer(t, "sse", live.Start(t, "everything-sse.js").Line()+"/sse")
	})
}

// testReferenceServer calls it with the TypeScript SDK. mode is that of link-client.js.
func testReferenceServer(t *testing.T, mode, backend string) {
	u := start(t, "    backend: %s\n", backend)
	_, tokens := login(t, u, rig.Admin)
	for outcome, call := range map[string]string{
		"ok":         `{"name":"echo","arguments":{"message":"hi"}}`,
		"tool_error": `{"name":"get-sum","arguments":{"a":"no number"}}`,
	} {
		live.Start(t, "link-client.js", mode, u.MCP, tokens.Access, "3", call).Line()
		awaitStored(t, u, 3, "--outcome", outcome)
	}

	const endless = `{"name":"trigger-long-running-operation","arguments":{"duration":600,"steps":1}}`
	live.Start(t, "link-client.js", mode, u.MCP, tokens.Access, "1", endless)
	awaitStored(t, u, 7, "--event", "tool_call")
	awaitStored(t, u, 0, "--event", "request_refused")
	u.Run("user", "disable", rig.Admin).OK()
	revoked := awaitStored(t, u, 1, "--outcome", "cancelled")[0]
	wantText(t, revoked.Reason, "its caller lost access: the user is disabled")
	if logged := u.Events(rig.Event{Type: "tool_call"}); len(logged) != 7 {
		t.Errorf("the log has %+v", logged)
	}
}
