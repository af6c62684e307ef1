package rulecheck

import (
	"strings"
	"testing"

	"github.com/usher-mcp/usher/internal/policy"
)

// merged is a merge of f, which lists the tools, and of u, whose tools are not known.
func merged(listing []policy.ListedTool, rulesOfF string) situation {
	return situation{
		tools: listing,
		members: "  f: {backend: 'http://127.0.0.1:1', " + rulesOfF + "}\n" +
			"  u: {backend: 'http://127.0.0.1:2'}\n",
	}
}

func TestMergedNames(t *testing.T) {
	fits := strings.Repeat("x", 62)
	long := append([]policy.ListedTool{listed(fits, true, ""), listed(fits+"y z", true, "")}, tools...)
	cure := `rename: {"f_` + fits + `y z": "f_` + fits[:60] + `_2"}`
	merged(long, "").check(t,
		one(``, `merge: the name "f_`+fits+`y z" has 67 characters, …; add `+cure),
		one(cure),
		one(`rename: {"f_`+fits+`y z": f_`+fits+`y}`, `the new name has 65 characters, …; write `+cure),
	)
	merged(tools, "").check(t,
		one(``),
		one(`rename: {f_read_file: f_cat, u_unknown: u_other}`),
		one(`rename: {f_read_file: f_move, f_move: f_read_file}`),
		one(`rename: {f_raed_file: f_cat}`,
			`rename.f_raed_file: f lists no tool "raed_file"; did you mean rename: {"f_read_file": "f_cat"}?`),
		one(`rename: {f_nonsense: f_cat}`, `remove the line, or name one of f_read_file, `),
		one(`rename: {f_read_file: f_move}`,
			`hides the tool "move" of f; choose another, as in rename: {"f_read_file": "f_move_2"}`),
	)
}

func TestManyLongNamesDrawFewWarnings(t *testing.T) {
	var long []policy.ListedTool
	var want []string
	for i := range 30 {
		long = append(long, listed(strings.Repeat("x", 63+i), true, ""))
		want = append(want, "characters, and some clients refuse")
	}
	merged(long, "").check(t, one(``, append(want[:10], "more tools of f have names past 64…and 15 more")...))
}

func TestAMergesLists(t *testing.T) {
	allow := func(lists string) string { return `allow: [{who: ["*"], ` + lists + `}]` }
	merged(tools, "").check(t,
		one(allow(`tools: ["f_*", "u_*", u_unknown, "*_unknown", "!u_delete*", "mcp:tools:read"], prompts: [u_a]`)),
		one(allow(`tools: ["*", "!f_*"]`)),
		one(`scopes: {mine: ["u_*", u_a, f_move]}, `+allow(`tools: [mine]`)),
		one(allow(`tools: [f_raed_file]`), `matches no tool; did you mean "f_read_file"?`),
		one(allow(`tools: ["*", "!delete_*"]`),
			`begins with no member's prefix, so it excludes nothing; did you mean "!f_delete_*"?`),
		one(allow(`tools: [unknown]`), `a merge's names begin with one of f_, u_`),
		one(allow(`prompts: [review]`), `allow[0].prompts: "review" begins with no member's prefix`),
		one(allow(`resources: ["usher://f/file:///srv/*"]`), `matches no resource…did you mean "file:///srv/*"?`),
		one(allow(`resources: ["ui://f/page", "file:///*"]`)),
		one(`rename: {f_move: f_mv}, `+allow(`tools: ["*", "!f_move"]`),
			`is a name that rename has replaced, so it excludes nothing; did you mean "!f_mv"?`),
		one(`rename: {f_read_file: f_cat}, `+allow(`tools: ["*", "!f_*_file"]`),
			`"!f_*_file" in allow[0] does not exclude this tool under its new name; add "!f_cat" there`),
		one(`rename: {f_read_file: f_cat}, `+allow(`tools: ["*", "!f_*_file", "!f_cat"]`)),
		one(allow(`tools: [f_move], arguments: {path: [a]}`), `none of the rule's tools takes this argument`),
		one(allow(`tools: [f_move, u_a], arguments: {path: {absent: true}}`)),
	)
	merged(nil, "").check(t,
		one(allow(`tools: [f_anything]`)),
		one(allow(`tools: [read_file]`), `begins with no member's prefix`),
	)
}

func TestAMergesRuleThatNoMemberAllows(t *testing.T) {
	s := merged(tools, `allow: [{who: ["group:eng"], tools: ["read_*"]}, {who: ["user:ivy"], tools: [move]}]`)
	s.check(t,
		one(`allow: [{who: ["*"], tools: ["f_*", f_read_file, u_a]}]`),
		one(`allow: [{who: ["*"], tools: [f_write_file]}]`, `"f_write_file" gives nothing…allow it in f too`),
		one(`allow: [{who: ["user:bob"], tools: [f_move]}]`, `"f_move" gives nothing`),
		one(`allow: [{who: ["group:interns"], tools: [f_read_file]}]`),
	)
	s.store = newStore(t)
	s.check(t,
		one(`allow: [{who: ["group:interns"], tools: [f_read_file]}]`, `"f_read_file" gives nothing`),
		one(`allow: [{who: ["group:staff"], tools: [f_read_file, f_move]}]`),
	)
}
