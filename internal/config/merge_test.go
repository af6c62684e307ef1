package config

import (
	"slices"
	"testing"
	"time"

	"github.com/usher-mcp/usher/internal/policy"
)

// beforeMerge ends on line 7, with the name of a server whose settings follow.
const beforeMerge = `servers:
  files: {backend: "http://127.0.0.1:1/mcp", allow: [{who: ["group:eng"], tools: ["*"]}]}
  tracker: {backend: "http://127.0.0.1:2/mcp"}
  billing: {resource: "https://billing.example/mcp"}
  foreign: {backend: "http://127.0.0.1:3/mcp", issuer: "https://id.example"}
  other: {merge: [files]}
  all:
`

func TestMergeKeepsTheOrderOfTheFile(t *testing.T) {
	for written, want := range map[string]Merge{
		"[tracker, files]":         {{"tracker", "tracker"}, {"files", "files"}},
		"{z: tracker, a-1: files}": {{"z", "tracker"}, {"a-1", "files"}},
		"\n      fs: files":        {{"fs", "files"}},
		"\n      - files":          {{"files", "files"}},
		"files":                    {{"files", "files"}},
		"{a: files, ab: tracker}":  {{"a", "files"}, {"ab", "tracker"}},
		"&both [files, tracker]":   {{"files", "files"}, {"tracker", "tracker"}},
	} {
		c := mustLoad(t, beforeMerge+"    merge: "+written, Overrides{})
		equal(t, c.Servers["all"].Merge, want)
		equal(t, c.CheckServe(), nil)
	}
}

func TestMergesPolicyHasItsMembers(t *testing.T) {
	c := mustLoad(t, beforeMerge+"    merge: {fs: files, tr: tracker}\n    rename: {fs_list_all: fs_ls}", Overrides{})
	equal(t, c.Servers["all"].IdleTimeout, 10*time.Minute)
	all := c.Policy("all")
	equal(t, all.Resource, "http://127.0.0.1:8080/all/mcp")
	equal(t, all.ToolChanges, policy.ChangesAllow)
	equal(t, all.KnowsScope("tr_*"), true)

	member, own := all.MemberOf(policy.Tools, "fs_ls")
	equal(t, own, "list_all")
	equal(t, member.Server.Resource, "http://127.0.0.1:8080/files/mcp")
	equal(t, member.Server.Rules, c.Servers["files"].Allow)
	equal(t, len(all.Members[1].Renamed), 0)
}

func TestMergeKeepsItsBackendWhenItsMembersChange(t *testing.T) {
	c := mustLoad(t, beforeMerge+"    merge: [files, tracker]\n    rename: {files_a: files_b}", Overrides{})
	equal(t, c.Servers["all"].SameBackend(c.Servers["other"]), true)
	equal(t, c.Servers["all"].SameBackend(Server{IdleTimeout: 10 * time.Minute}), false)
}

func TestMergeTakesTheSettingsOfAnEndpoint(t *testing.T) {
	mustLoad(t, beforeMerge+`    merge: [files]
    path: /mcp
    default: true
    idle_timeout: 1h
    allow: [{who: ["*"], tools: ["files_*"], arguments: {path: ["/a/*"]}}]
    scopes: {reading: ["files_read*"]}
    default_scopes: ["files_*"]
    hide_unscoped_tools: true
    metadata: {hide_tools: true}
    token_format: opaque
    require_dpop: true`, Overrides{})
}

func TestFaultsOfAMerge(t *testing.T) {
	const files = "merge: [files]\n    "
	const ambiguous = "merge[1]: with the prefixes "
	for _, tt := range [][2]string{
		{"merge: []", ":8: servers.all.merge: has no members"},
		{"merge: {}", ":8: servers.all.merge: has no members"},
		{"merge:", ":8: servers.all.merge: has no value; give a list of servers' names"},
		{"merge: [{fs: files}]", ":8: servers.all.merge: must be a list of servers' names"},
		{"merge: {fs: [files]}", "merge[0]: must be one piece of text"},
		{"merge:\n      fs: files\n      tr: traker", `:10: servers.all.merge[1]: "traker" is not one of the servers`},
		{"merge: [file]", "did you mean files?"},
		{"merge: {files: fs}", "the prefix comes first, so write `fs: files`"},
		{"merge: {files: file}", "did you mean files?"},
		{"merge: {<<: {fs: files}, tr: tracker}", "servers.all.merge: cannot take members with <<"},
		{"merge: ['*']", "name files or tracker"},
		{"merge: [files, files]", "merge[1]: files is a member already"},
		{"merge: {a: files, b: files}", "merge[1]: files is a member already"},
		{"merge: [all]", "all is a merge"},
		{"merge: [other]", "other is a merge"},
		{"merge: [billing]", "billing guards itself"},
		{"merge: [foreign]", "foreign takes the tokens of another issuer"},
		{"merge: {a: files, a_b: tracker}", ambiguous + "a and a_b, a tool called a_b_NAME"},
		{"merge: {A_b: files, a: tracker}", ambiguous + "A_b and a"},
		{"merge: {a: files, A: tracker}", ambiguous + "a and A"},
		{"merge: {a: files, a: tracker}", ambiguous + "a and a"},
		{"merge: {a_: files}", `"a_" cannot be a prefix`},
		{"merge: {'': files}", `"" cannot be a prefix`},
		{"merge: {a/b: files}", `"a/b" cannot be a prefix`},
		{"merge: {'mcp:x': files}", `"mcp:x" cannot be a prefix`},
		{"merge: {é: files}", `"é" cannot be a prefix`},
		{files + "backend: http://127.0.0.1:1", ":7: servers.all: give only one of backend, command, merge"},
		{files + "rename: {read: files_r}", ":9: servers.all.rename.read: begins with no member's prefix"},
		{files + "rename:\n      files_a:\u00a0files_b", "rename: holds a no-break space"},
		{"[files, tracker]", "or else `merge: [SERVER, SERVER]`"},
		{files + "rename: {files_: files_r}", "is only a prefix"},
		{files + "rename: {files_read: read}", "must keep the prefix"},
		{files + "rename: {files_read: files_}", "must keep the prefix"},
		{files + "rename: {files_read: files_a b}", "a tool's name has up to 128"},
		{files + "rename: {files_a: files_a}", "has that name already"},
		{files + "rename: {files_a: files_c, files_b: files_c}", "files_b: files_c is also the new name of files_a"},
		{files + "rename: {files_usher_link_account: files_link}", "is a tool of Usher's own"},
		{files + "rename: {files_a: files_usher_allow_access}", "is the name of a tool of Usher's own"},
		{files + "scopes: {'files_*': [files_a]}", "is already the scope for all the tools of files"},
		{files + "idle_timeout: 0s", "idle_timeout: must be at least 1s"},
		{files + "metadata: {jwks_uri: 'http://a.example'}", "jwks_uri: must be an https URL"},
		{files + "issuer: https://id.example", "issuer: a merge takes only Usher's own tokens"},
		{files + "tools: [a]", "tools: a merge has the tools that its members list"},
		{files + "consent_exempt: [a]", "consent_exempt: on a merge it would reach members"},
		{files + "exchange_from: [{server: files, clients: [a], scopes: [b]}]", "exchange_from: on a merge it would"},
		{"command: [x]\n    rename: {a: b}", "rename: is only for a merge"},
		{"command: [x]\n    exchange_from: [{server: other, clients: [a], scopes: [b]}]", "other is a merge, whose"},
	} {
		t.Run(tt[0], func(t *testing.T) {
			_, err := load(t, beforeMerge+"    "+tt[0], Overrides{})
			wantFaults(t, err, tt[1])
		})
	}
}

func TestAMembersSettingsAreRefusedOnAMerge(t *testing.T) {
	for _, line := range []string{
		"headers: {A: b}", "preserve_host: true", "forward_token: p", "pass_headers: [A]", "pass_query: [a]",
		"use_proxy: true", "env: {A: b}", "cwd: /", "max_processes: 1", "sandbox: {}", "client_roots: false",
		"user_auth: {oauth: {}}", "approve: [{tools: [a], by: [self]}]", "limits: [{tools: [a], rate: 1, burst: 1}]",
		"tool_changes: block", "audit_arguments: [a]",
	} {
		_, err := load(t, beforeMerge+"    merge: [files]\n    "+line, Overrides{})
		wantFaults(t, err, "has no effect on a merge; set it on the member")
	}
}

func TestExamineLeavesOutAMergeWithAFaultyMember(t *testing.T) {
	_, err := load(t, "servers: {a: {backend: nonsense}, all: {merge: [a]}}", Overrides{})
	wantFaults(t, err, "servers.a.backend")
	c, _, err := Examine(Overrides{})
	equal(t, err, nil)
	equal(t, len(c.Servers), 0)
}

func TestACommandLinesServerTakesThePlaceOfAMerge(t *testing.T) {
	c := mustLoad(t, "servers: {a: {command: [x]}, mcp: {merge: [a]}}", Overrides{Demo: true})
	equal(t, c.Servers["mcp"].IsMerge(), false)
}

func TestWarningsAboutAMerge(t *testing.T) {
	for resources, want := range map[string][]string{
		"[all]":          {"registration.resources"},
		"[all, tracker]": nil,
		"[files]":        nil,
	} {
		text := beforeMerge + "    merge: [files, tracker]\nregistration: {resources: " + resources + "}"
		c := mustLoad(t, text, Overrides{})
		var got []string
		for _, w := range c.Mistakes() {
			if w.Setting == "registration.resources" {
				got = append(got, w.Setting)
			}
		}
		equal(t, got, want)

		warnings, err := c.Checklist()
		equal(t, err, nil)
		equal(t, slices.ContainsFunc(warnings, func(w Warning) bool { return w.Setting == "servers.all.allow" }), false)
	}
}

func TestSummaryOfAMerge(t *testing.T) {
	c := mustLoad(t, beforeMerge+"    merge: {fs: files, tracker: tracker}\n    rename: {fs_a: fs_b}", Overrides{})
	summary := c.ServerSummaries()[0]
	equal(t, summary.Kind, "merges files (as fs) and tracker")
	equal(t, summary.Rules, []string{"each user gets what each member's own rules give", "fs_a is called fs_b"})
}
