package config

import (
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/internal/policy"
)

func settingOf(t *testing.T, c *Config, key string) Setting {
	t.Helper()
	settings := c.Settings()
	i := slices.IndexFunc(settings, func(s Setting) bool { return s.Key == key })
	if i < 0 {
		t.Fatalf("there is no setting %s", key)
	}
	return settings[i]
}

func TestListsTellAllFromNone(t *testing.T) {
	const server = "servers: {a: {backend: 'http://127.0.0.1:1'"
	for _, tt := range [][4]string{
		{server + "}}", "servers.a.allow", "", "all: everyone may use everything"},
		{server + ", allow: []}}", "servers.a.allow", "[]", "none: nobody may use anything"},
		{server + "}}", "servers.a.consent_exempt", "", "none"},
		{"", "registration.resources", "", "all servers"},
		{"registration: {resources: []}", "registration.resources", "[]", "none"},
		{"registration: {resources: [all]}", "registration.resources", "[all]", ""},
		{"", "client_metadata.allow_domains", "[]", "all domains"},
		{"client_metadata: {allow_domains: []}", "client_metadata.allow_domains", "[]", "all domains"},
		{"", "client_metadata.deny_domains", "[]", "none"},
		{"", "cors.origins", "[*]", "all origins"},
		{"cors: {origins: []}", "cors.origins", "[]", "none"},
	} {
		t.Run(tt[0]+" "+tt[1], func(t *testing.T) {
			s := settingOf(t, mustLoad(t, tt[0], Overrides{}), tt[1])
			equal(t, []string{s.Value, s.Meaning}, tt[2:])
		})
	}
}

func TestListsThatMeanSomethingElseDrawAWarning(t *testing.T) {
	for text, key := range map[string]string{
		"client_metadata: {allow_domains: []}":                 "client_metadata.allow_domains",
		"client_metadata: {allow_domains: [], enabled: false}": "",
	} {
		t.Run(text, func(t *testing.T) {
			got := ""
			for _, w := range mustLoad(t, text, Overrides{}).Mistakes() {
				got += w.Setting
			}
			equal(t, got, key)
		})
	}
}

func TestValuesAreShownInWords(t *testing.T) {
	c := mustLoad(t, `servers:
  a:
    resource: https://a.example/mcp
    tools: [list, {name: drop, destructive: true, description: Drops it}]
    scopes: {edit: [a, b], view: [c]}
    exchange_from: [{server: b, clients: [ci], scopes: ["mcp:tools:read"]}]
    allow:
      - {who: ["group:eng", "user:ann", "!group:temps"], tools: ["*", "!drop"], prompts: ["*"]}
      - {who: ["*"], tools: [list]}
  b:
    command: [x]
    allow: [{who: ["*", "!user:bob"], tools: ["read_*"], resources: ["file:///a?b", "file:///c"]}]
workloads:
  ci: {issuer: "https://ci.example", client: ci, claims: {sub: "repo:a/b", ref: main}}
`, Overrides{})
	for key, want := range map[string]string{
		"servers.a.tools":         "list; drop (destructive): Drops it",
		"servers.a.scopes":        "edit: [a, b]; view: [c]",
		"servers.a.exchange_from": "ci may trade a token for b for one with at most mcp:tools:read",
		"servers.a.allow": "group:eng and user:ann (except group:temps) may use all tools (except drop) " +
			"and all prompts; everyone may use the tool list",
		"servers.b.allow": "everyone (except user:bob) may use the tools read_* " +
			"and the resources file:///a?b, file:///c",
		"workloads.ci.claims": "ref: main; sub: repo:a/b",
	} {
		equal(t, settingOf(t, c, key).Value, want)
	}
	for _, s := range c.Settings() {
		if strings.ContainsAny(s.Value, "{}") || strings.Contains(s.Value, "map[") {
			t.Errorf("%s is shown as %s", s.Key, s.Value)
		}
	}
}

// A field that words.go leaves out would make a rule seem to allow more, or less, than it does.
func TestWordsCoverEveryField(t *testing.T) {
	equal(t, keysOf(reflect.TypeFor[policy.Rule]()), []string{"who", "tools", "prompts", "resources", "arguments"})
	equal(t, keysOf(reflect.TypeFor[policy.Condition]()), []string{"min", "max", "absent"})
	equal(t, keysOf(reflect.TypeFor[policy.Approval]()), []string{"tools", "by"})
	equal(t, keysOf(reflect.TypeFor[policy.Limit]()), []string{"tools", "rate", "burst"})
	equal(t, keysOf(reflect.TypeFor[policy.Tool]()), []string{"name", "description", "read_only", "destructive"})
	equal(t, keysOf(reflect.TypeFor[policy.Exchange]()), []string{"server", "clients", "scopes"})
}

func TestChangesLeaveOutWhatEqualsTheDefault(t *testing.T) {
	c := mustLoad(t, `profile: strict
listen: 127.0.0.1:8080
authorize: {require_state: true, require_resource: false}
registration: {token: hush-0123456789abcdef, resources: []}
servers:
  a: {command: [x], idle_timeout: 10m, max_processes: 2, allow: []}
providers:
  g: {type: google, client_id: a, client_secret: hush, allow: ["*"], max_unconfirmed: 0}
`, Overrides{})
	var got []string
	for _, s := range c.Changes() {
		got = append(got, s.Key+"="+s.Value)
	}
	equal(t, got, []string{
		"profile=strict", "servers.a.max_processes=2", "providers.g.max_unconfirmed=0",
		"authorize.require_resource=false",
		"registration.mode=token", "registration.token=(hidden)", "registration.resources=[]",
	})
}

func TestTheSummarySaysWhoEveryoneIsAtAnotherIssuer(t *testing.T) {
	c := mustLoad(t, `servers:
  a: {backend: "http://127.0.0.1:1", issuer: "https://id.example", allow: [{who: ["*"], tools: ["*", "!drop"]}]}
`, Overrides{})
	equal(t, c.ServerSummaries()[0].Rules, []string{
		"takes the tokens of https://id.example, so its users are those who sign in there",
		"everyone may use all tools (except drop)",
	})
}
