package permissions

import (
	"regexp"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
)

func TestLimitsCountForEachToolAndAccount(t *testing.T) {
	t.Parallel()
	b := rig.NewBackend(t, streamable("search_web", "search_mail", "read"))
	yaml := settings(`
  tools:
    path: /mcp
    backend: %s
    allow: [{who: ["*"], tools: ["*"], arguments: {force: {absent: true}}}]
    limits:
      - {tools: ["*", "!read"], rate: 0.001, burst: 3}
      - {tools: ["search_*"], rate: 0.002, burst: 2}
`, b.URL)
	u := rig.Start(t, rig.Options{YAML: yaml})
	u.AddUser("bob")
	admin := newPerson(t, u, rig.Admin)
	first, second, bob := admin.token(t, ""), admin.token(t, ""), newPerson(t, u, "bob").token(t, "")
	retry := regexp.MustCompile(`rate limit for the tool \w+\. Retry in (4\d\d|500) seconds\."}\],"isError":true`)
	want := func(token, tool string, limited bool) {
		t.Helper()
		body := rig.CallTool(t, u.MCP, token, tool, nil).Body
		if retry.MatchString(body) != limited || strings.Contains(body, "Not run") != limited {
			t.Errorf("%s: got %s", tool, body)
		}
	}

	for range 3 { // calls that the rules refuse do not count
		wantText(t, rig.CallTool(t, u.MCP, first, "search_web", rig.JSON{"force": true}).Body, "must be left out")
	}
	want(first, "search_web", false)
	want(second, "search_web", false)
	for range 3 { // nor do those that another limit refuses, or the wait would be the first limit's
		want(first, "search_web", true)
	}
	want(first, "search_mail", false)
	want(bob, "search_web", false)
	for range 4 {
		want(first, "read", false)
	}

	want(first, "SEARCH_web", true)
	want(first, "search_a", false) // the tools that are not listed count together
	want(first, "search_b", false)
	want(first, "search_c", true)

	u.Reload(yaml + "    hide_unscoped_tools: true\n")
	want(second, "search_web", true)
	u.WantEvent(t, rig.Event{Type: "tool_call", Tool: "search_web", Decision: "rate_limited"})
}
