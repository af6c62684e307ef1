package config

import (
	"strings"
	"testing"

	"github.com/usher-mcp/usher/internal/policy"
)

func withConditions(arguments string) string {
	rule := "{who: ['*'], tools: [t], arguments: " + arguments + "}"
	return "servers: {a: {backend: 'http://127.0.0.1:1', allow: [" + rule + "]}}"
}

func TestConditionsLoadWithTheirTypes(t *testing.T) {
	for arguments, want := range map[string]string{
		`{path: ["/public/*", /public]}`:       `path is text that matches "/public/*" or "/public"`,
		`{path: "${ROOT}/*"}`:                  `path is text that matches "/srv/*"`,
		`{n: [1, "1", -0.5, 1e3, '1e3']}`:      `n is 1 or "1" or -0.5 or 1e3 or "1e3"`,
		`{id: 123456789012345678901234567890}`: `id is 123456789012345678901234567890`,
		`{dry: [True, "true", yes]}`:           `dry is true or "true" or "yes"`,
		`{a: {min: 1}, b.c: {max: 0.5}}`:       "a is a number of at least 1, and b.c is a number of at most 0.5",
		`{a: {min: 0, max: "${MAX}"}}`:         "a is a number from 0 to 7",
		`{force: {absent: true}, q: "*"}`:      "force is left out, and q is any text",
		`{a: &same [x], b: *same}`:             `a is "x", and b is "x"`,
	} {
		t.Run(arguments, func(t *testing.T) {
			c := mustLoad(t, withConditions(arguments), Overrides{}, "ROOT=/srv", "MAX=7")
			equal(t, policy.DescribeConditions(c.Policy("a").Rules[0].Arguments), want)
		})
	}
}

func TestConditionsAndLimitsThatWouldMisleadAreRefused(t *testing.T) {
	server := func(text string) string { return "servers: {a: {backend: 'http://127.0.0.1:1', " + text + "}}" }
	own := func(text string) string { return "servers: {a: {resource: 'https://a.example', " + text + "}}" }
	const atGateway = "only the gateway can enforce this"
	for _, c := range [][2]string{
		{withConditions(`{}`), "arguments: has no condition"},
		{withConditions(`null`), "arguments: has no condition"},
		{withConditions(`[path]`), "arguments: must be a section"},
		{withConditions(`{path: }`), "arguments.path: is empty"},
		{withConditions(`{path: {}}`), "arguments.path: is empty"},
		{withConditions(`{path: []}`), "arguments.path: allows no value"},
		{withConditions(`{path: [null]}`), "path[0]: has no value"},
		{withConditions(`{path: [[a]]}`), "path[0]: must be a pattern, a number, true or false"},
		{withConditions(`{path: [{max: 1}]}`), "path[0]: must be a pattern, a number, true or false"},
		{withConditions(`{path: ["/*", "!/etc/*"]}`), "path[1]: a server can know one value by many spellings"},
		{withConditions(`{mode: [0644]}`), "put 0644 in quotes if it is text"},
		{withConditions(`{n: [.inf]}`), "plain decimal digits"},
		{withConditions(`{n: {max: ten}}`), `n.max: "ten" is not a number`},
		{withConditions(`{n: {max: ten, min: 1}}`), `n.max: "ten" is not a number`},
		{withConditions(`{p: ["../data/*"]}`), "p[0]: matches nothing"},
		{withConditions(`{n: {maximum: 1}}`), "n.maximum: unknown key"},
		{withConditions(`{options: {path: [a]}}`), "write a dotted path, as in options.path"},
		{withConditions(`{n: {min: 2, max: 1}}`), "min is greater than max"},
		{withConditions(`{n: {absent: false}}`), "n.absent: can only be true"},
		{withConditions(`{n: {absent: true, max: 1}}`), "either absent or bounds"},
		{withConditions(`{"*": {absent: true}}`), "must be the name of one argument"},
		{withConditions(`{"a..b": {absent: true}}`), "must be the name of one argument"},
		{withConditions(`{"a[0]": {absent: true}}`), "must be the name of one argument"},
		{withConditions(`{"a.0": {absent: true}}`), "must be the name of one argument"},
		{server("allow: [{who: ['*'], resources: ['*'], arguments: {a: x}}]"), "this rule gives none"},
		{server("allow: [{who: ['*'], tools: [t], prompts: [p], arguments: {a: x}}]"), "a rule of their own"},

		{server("limits: [{rate: 1, burst: 1}]"), "limits[0]: needs tools"},
		{server("limits: [{tools: [t], burst: 1}]"), "limits[0]: needs rate"},
		{server("limits: [{tools: [t], rate: -1, burst: 1}]"), "limits[0]: needs rate"},
		{server("limits: [{tools: [t], rate: 1, burst: 0}]"), "limits[0].burst: must be"},

		{own("allow: [{who: ['*'], tools: [t], arguments: {a: x}}]"), "arguments: " + atGateway},
		{own("approve: [{tools: [t], by: [self]}]"), "approve: " + atGateway},
		{own("limits: [{tools: [t], rate: 1, burst: 1}]"), "limits: " + atGateway},
		{own("tool_changes: block"), "tool_changes: " + atGateway},
		{own("audit_arguments: [path]"), "audit_arguments: " + atGateway},
	} {
		t.Run(c[0], func(t *testing.T) {
			_, err := load(t, c[0], Overrides{})
			wantError(t, err, c[1])
		})
	}
}

func TestABareExclusionInABlockListIsOneFault(t *testing.T) {
	_, err := load(t, `servers:
  a:
    backend: http://127.0.0.1:1
    allow:
      - who:
          - "*"
          - !group:temps
        tools: ["*"]
`, Overrides{})
	wantError(t, err, "quote a value that starts with !")
	if strings.Contains(err.Error(), "gives nothing") {
		t.Errorf("the tag is blamed on the rule too: %v", err)
	}
}

func TestTheSummaryHasConditionsApprovalsAndLimits(t *testing.T) {
	c := mustLoad(t, `servers:
  a:
    backend: http://127.0.0.1:1
    allow: [{who: ["*"], tools: ["mcp:tools:read"], resources: ["*"], arguments: {path: ["/public/*"]}}]
    approve: [{tools: [move], by: [self, "group:sre"]}]
    limits: [{tools: ["search_*"], rate: 0.5, burst: 10}, {tools: ["*"], rate: 2.5}]
`, Overrides{})
	equal(t, c.ServerSummaries()[0].Rules, []string{
		`everyone may use the read-only tools (if path is text that matches "/public/*") and all resources`,
		"each call of the tool move waits for the caller or group:sre",
		"for the tools search_*, each account has 10 calls at once, then one every 2s, for each tool",
		"for all tools, each account has 3 calls at once, then 2.5 a second, for each tool",
	})
}
