package merging_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/usher-mcp/usher/e2e/live"
	"github.com/usher-mcp/usher/e2e/rig"
	"github.com/usher-mcp/usher/internal/testenv/browser"
)

// startLister serves a member without sessions. page returns the result of tools/list, or "" to answer 500.
func startLister(t testing.TB, page func(r *http.Request, cursor string) string) string {
	return rig.NewBackend(t, func(w http.ResponseWriter, r *http.Request) {
		var call struct {
			ID     json.RawMessage
			Method string
			Params struct{ Cursor string }
		}
		_ = json.NewDecoder(r.Body).Decode(&call) // a GET has no body
		result := ""
		switch call.Method {
		case "initialize":
			result = `{"protocolVersion":"2025-06-18","capabilities":{"tools":{}},` +
				`"serverInfo":{"name":"lister","version":"1"}}`
		case "tools/list":
			result = page(r, call.Params.Cursor)
		case "notifications/initialized":
			w.WriteHeader(http.StatusAccepted)
			return
		default:
			w.WriteHeader(http.StatusMethodNotAllowed)
			return
		}
		if result == "" {
			w.WriteHeader(http.StatusInternalServerError)
			return
		}
		w.Header().Set("Content-Type", "application/json")
		fmt.Fprintf(w, `{"jsonrpc":"2.0","id":%s,"result":%s}`, call.ID, result)
	}).URL
}

func pageOfOne(tool, nextCursor string) string {
	return fmt.Sprintf(`{"tools":[{"name":%q,"inputSchema":{"type":"object"}}],"nextCursor":%q}`, tool, nextCursor)
}

func TestAListHasAllPagesInTheOrderOfTheFile(t *testing.T) {
	t.Parallel()
	paged := startLister(t, func(_ *http.Request, cursor string) string {
		next := map[string]string{"": "b", "b": "c", "c": ""}[cursor]
		return pageOfOne("page"+cursor, next)
	})
	circling := startLister(t, func(*http.Request, string) string { return pageOfOne("again", "same") })
	u := rig.Start(t, rig.Options{YAML: fmt.Sprintf(`servers:
  paged: {backend: %q}
  circling: {backend: %q}
  all: {merge: [paged, circling], rename: {paged_pagec: paged_last}}
`, paged, circling)})
	c := connectPlainly(t, u, tokenForAll(t, u, rig.Admin))
	c.awaitTools("paged_page", "paged_pageb", "paged_last", "circling_again")
	if reply := c.send("tools/list", rig.JSON{"cursor": "b"}).RPC(); reply["error"] == nil {
		t.Errorf("a cursor that the merge never gave gets %v", reply)
	}
}

func TestAMemberThatFailsOrHangsCostsOnlyItsOwnTools(t *testing.T) {
	t.Parallel()
	for _, trouble := range []string{"fails", "hangs"} {
		t.Run(trouble, func(t *testing.T) {
			t.Parallel()
			var isTroubled atomic.Bool
			shaky := startLister(t, func(r *http.Request, _ string) string {
				if !isTroubled.Load() {
					return pageOfOne("of_"+r.Header.Get("X-Forwarded-User"), "")
				}
				if trouble == "hangs" {
					<-r.Context().Done()
				}
				return ""
			})
			steady := startLister(t, func(*http.Request, string) string { return pageOfOne("tool", "") })
			const settings = `servers:
  shaky: {backend: %q, tool_changes: allow, allow: [{who: ["*"], tools: [%q]}]}
  steady: {backend: %q}
  all: {merge: [shaky, steady]}
`
			u := rig.Start(t, rig.Options{YAML: fmt.Sprintf(settings, shaky, "*", steady)})
			u.AddUser("bob")
			token := tokenForAll(t, u, rig.Admin)
			bobsToken := tokenForAll(t, u, "bob")
			before := connectPlainly(t, u, token)
			before.awaitTools("shaky_of_admin", "steady_tool")

			isTroubled.Store(true)
			during := connectPlainly(t, u, token)
			during.awaitTools("shaky_of_admin", "steady_tool")
			if got, want := rig.Text(t, during.result), rig.Text(t, before.result); got != want {
				t.Errorf("initialize now gets %s, and got %s", got, want)
			}
			connectPlainly(t, u, bobsToken).awaitTools("steady_tool")

			u.Reload(fmt.Sprintf(settings, shaky, "other", steady))
			during.awaitTools("steady_tool")
		})
	}
}

func TestOneMembersOddToolsCostNoOtherItsList(t *testing.T) {
	t.Parallel()
	odd := startLister(t, func(*http.Request, string) string {
		return `{"tools":[
			{"name":"php","inputSchema":{"properties":{}},"annotations":[],"description":null},
			{"name":"go","inputSchema":{"type":"object","required":null},"annotations":{"readOnlyHint":null},
				"icons":[{}],"outputSchema":{"type":"object","properties":{"a":{"$ref":"#/$defs/none"}}}},
			{"name":"python","inputSchema":{"type":"object","properties":{"a":"string"}},
				"outputSchema":{"type":"object","properties":{"a":{"type":"string","pattern":"(?P<a>.)"}}}},
			{"name":"huge","inputSchema":{"type":"object","maximum":1e999}},
			{"name":"schemaless"}, {"inputSchema":{"type":"object"}}, 7,
			{"name":"decoy","Name":"plain_tool","inputSchema":{"type":"object"}},
			{"name":"php","inputSchema":{"type":"object"}}]}`
	})
	plain := startLister(t, func(*http.Request, string) string { return pageOfOne("tool", "") })
	u := rig.Start(t, rig.Options{YAML: fmt.Sprintf(
		"servers: {odd: {backend: %q}, plain: {backend: %q}, all: {merge: [odd, plain]}}", odd, plain)})
	person := live.As(browser.New(t), rig.Admin)
	for _, connect := range []func(testing.TB, string, live.Person) live.Client{live.TypeScript, live.Go} {
		client := connect(t, u.URL+"/all/mcp", person)
		rig.Eventually(t, "the usable tools", func() bool {
			tools, err := client.Tools()
			if err != nil {
				t.Fatal(err)
			}
			return slices.Equal(tools, []string{"odd_php", "odd_go", "odd_python", "plain_tool"})
		})
	}
}

func TestInstructionsAreThoseOfTheMembersThatAdmitTheUser(t *testing.T) {
	t.Parallel()
	u := rig.Start(t, rig.Options{YAML: fmt.Sprintf(`servers:
  open: {backend: %[1]q}
  closed: {backend: %[1]q, allow: [{who: ["user:admin"], tools: ["*"]}]}
  all: {merge: [open, closed]}
`, startGreeter(t))})
	u.AddUser("bob")
	for user, members := range map[string]int{rig.Admin: 2, "bob": 1} {
		token := tokenForAll(t, u, user)
		rig.Eventually(t, "the instructions for "+user, func() bool {
			text, _ := connectPlainly(t, u, token).result["instructions"].(string)
			return strings.Count(text, "Greet people by name.") == members &&
				strings.Contains(text, "closed") == (user == rig.Admin)
		})
	}
}
