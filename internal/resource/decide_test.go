package resource

import (
	"fmt"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/internal/mcpwire"
)

// What a decision can come to, as describe writes it.
const (
	passes        = "passes"
	unknownName   = "forbidden 200 -32602"
	noResource    = "forbidden 200 -32002"
	noMethod      = "forbidden 200 -32601"
	noMethodNow   = "forbidden 404 -32601"
	refusedOpenly = "forbidden 403 -31403"
	badParams     = "malformed 400 -32602"
	emptyList     = "an empty list"
)

func challenged(scope string) string { return "insufficient_scope 403 -31403 " + scope }

func describe(d *Denial) string {
	switch {
	case d == nil:
		return passes
	case d.ListsNothing():
		return emptyList
	}
	return strings.TrimSpace(fmt.Sprint(
		d.Decision, " ", d.Status, " ", d.Error.Code, " ", strings.Join(d.Missing, " "),
	))
}

func callOf(t *testing.T, method, params string) *mcpwire.Call {
	t.Helper()
	call, err := mcpwire.Read(fmt.Appendf(nil, `{"jsonrpc":"2.0","id":1,"method":%q,"params":{%s}}`, method, params))
	if err != nil {
		t.Fatal(err)
	}
	return call
}

var (
	admin    = user("admin", everyScope)
	reader   = user("reader", everyScope)
	runner   = user("runner", everyScope)
	outsider = user("outsider", everyScope)
)

func TestWhichToolCallsPass(t *testing.T) {
	longName := "read_" + strings.Repeat("x", 1024)
	for name, c := range map[string]struct {
		config     func(*Config)
		caller     *Caller
		tool, want string
	}{
		"allowed and covered":        {nil, reader, "read_file", passes},
		"not listed yet":             {nil, reader, "read_new", passes},
		"no rule gives it":           {nil, reader, "run", unknownName},
		"excluded":                   {nil, reader, "read_secret", unknownName},
		"no rule names the user":     {nil, outsider, "read_file", unknownName},
		"refused openly":             {explicitDenials, reader, "run", refusedOpenly},
		"no rules at all":            {noRules, outsider, "run", passes},
		"its own scope":              {nil, user("reader", "read_file"), "read_file", passes},
		"another tool's scope":       {nil, user("reader", "read_file"), "write_note", challenged("write_note")},
		"read-only scope, reading":   {nil, user("reader", "mcp:tools:read"), "read_file", passes},
		"read-only scope, writing":   {nil, user("reader", "mcp:tools:read"), "write_note", challenged("write_note")},
		"unlisted and not covered":   {nil, user("reader", "read_file"), "read_new", challenged("tool:read_new")},
		"no challenge in vain":       {nil, user("reader", ""), "run", unknownName},
		"a scope beats no rule":      {nil, user("reader", "run"), "run", unknownName},
		"within the client's limit":  {nil, user("admin", everyScope, "run"), "run", passes},
		"beyond the client's limit":  {nil, user("admin", everyScope, "run"), "read_file", unknownName},
		"no name":                    {nil, admin, "", badParams},
		"too long to be a challenge": {nil, user("reader", ""), longName, badParams},
	} {
		t.Run(name, func(t *testing.T) {
			call := callOf(t, "tools/call", fmt.Sprintf(`"name":%q`, c.tool))
			if got := describe(protect(t, c.config).Decide(c.caller, call, nil)); got != c.want {
				t.Errorf("got %q, want %q", got, c.want)
			}
		})
	}
}

func TestWhichOtherCallsPass(t *testing.T) {
	const (
		public, private = `"uri":"file:///public/a"`, `"uri":"file:///etc/passwd"`
		greetRef        = `"ref":{"type":"ref/prompt","name":"greet"}`
		bothRefs        = `"ref":{"type":"ref/prompt","name":"greet","uri":"file:///a"}`
		complete        = "completion/complete"
		listen          = "subscriptions/listen"
	)
	subscribe := func(uris string) string { return `"notifications":{"resourceSubscriptions":[` + uris + `]}` }
	toolsOnly := user("reader", "mcp:tools")
	limited := user("admin", everyScope, "mcp:tools")
	for _, c := range []struct {
		caller         *Caller
		method, params string
		want           string
		wantModern     string // if it differs from 2026-07-28 on
	}{
		{reader, "tools/call", `"name":5`, badParams, ""},

		{reader, "prompts/get", `"name":"greet"`, passes, ""},
		{reader, "prompts/get", `"name":"other"`, unknownName, ""},
		{toolsOnly, "prompts/get", `"name":"greet"`, challenged("mcp:prompts"), ""},
		{limited, "prompts/get", `"name":"greet"`, unknownName, ""},

		{reader, "resources/read", public, passes, ""},
		{reader, "resources/read", private, noResource, unknownName},
		{reader, "resources/read", `"uri":"file:///public/../etc"`, noResource, unknownName},
		{reader, "resources/read", `"name":"file:///public/a"`, badParams, ""},
		{toolsOnly, "resources/read", public, challenged("mcp:resources"), ""},
		{reader, "resources/subscribe", public, passes, noMethodNow},
		{reader, "resources/unsubscribe", private, noResource, noMethodNow},

		{reader, complete, greetRef, passes, ""},
		{runner, complete, greetRef, unknownName, ""},
		{reader, complete, `"ref":{"type":"ref/resource",` + public + `}`, passes, ""},
		{reader, complete, `"ref":{"type":"ref/resource",` + private + `}`, noResource, unknownName},
		{admin, complete, bothRefs, badParams, ""},
		{admin, complete, `"ref":{"type":"ref/resource","name":"greet",` + public + `}`, badParams, ""},

		{reader, listen, "", passes, ""},
		{outsider, listen, "", refusedOpenly, ""},
		{reader, listen, subscribe(`"file:///public/a","file:///public/b"`), passes, ""},
		{reader, listen, subscribe(`"file:///etc","file:///public/a"`), noResource, unknownName},
		{toolsOnly, listen, subscribe(`"file:///public/a"`), challenged("mcp:resources"), ""},
		{toolsOnly, listen, subscribe(`"file:///public/a","file:///etc"`), noResource, unknownName},

		{user("reader", ""), "tools/list", "", passes, ""},
		{outsider, "tools/list", "", emptyList, ""},
		{reader, "prompts/list", "", passes, ""},
		{runner, "prompts/list", "", emptyList, ""},
		{toolsOnly, "resources/list", "", challenged("mcp:resources"), ""},
		{limited, "resources/templates/list", "", emptyList, ""},

		{user("runner", ""), "initialize", "", passes, ""},
		{user("runner", ""), "tasks/get", `"taskId":"1"`, passes, ""},
		{outsider, "ping", "", refusedOpenly, ""},

		{admin, "vendor/anything", "", passes, ""},
		{reader, "vendor/anything", "", noMethod, noMethodNow},
		{limited, "vendor/anything", "", noMethod, noMethodNow},
		{user("admin", "mcp:tools mcp:prompts"), "vendor/anything", "", noMethod, noMethodNow},
	} {
		p := protect(t, nil)
		call := callOf(t, c.method, c.params)
		if c.wantModern == "" {
			c.wantModern = c.want
		}
		for modern, want := range map[bool]string{false: c.want, true: c.wantModern} {
			if got := describe(p.Decide(c.caller, call, revisionHeader(modern))); got != want {
				t.Errorf("%s %s by %+v, modern %v: got %q, want %q", c.method, c.params, c.caller, modern, got, want)
			}
		}
	}
}

func TestARequestWithoutACallNeedsARule(t *testing.T) {
	p := protect(t, nil)
	for caller, want := range map[*Caller]string{user("runner", ""): passes, outsider: refusedOpenly} {
		if got := describe(p.Decide(caller, new(mcpwire.Call), nil)); got != want {
			t.Errorf("%s: got %q, want %q", caller.User, got, want)
		}
	}
}
