package merging_test

import (
	"fmt"
	"math/rand/v2"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
)

// This file makes the random settings for property_test.go.

const (
	worlds         = 8
	tokensPerLogin = 3
	renamedTool    = "a_peek"
	unlistedTool   = "ghost"
)

var (
	worldUsers    = []string{"alice", "bob"}
	worldPrefixes = []string{"a", "b"}
	ownTools      = []string{"read_file", "read_log", "write_file", "delete_all"}
	oddTools      = []string{unlistedTool, "Delete_all", "READ_FILE", " write_file", "read_log "}
)

// asLenientlyRead returns the tool that a lenient server would run for one of oddTools.
func asLenientlyRead(tool string) string { return strings.ToLower(strings.TrimSpace(tool)) }

// dice makes every random choice.
type dice struct{ *rand.Rand }

func (d dice) oneOf(choices ...string) string { return choices[d.IntN(len(choices))] }

// someOf returns one to most of the choices.
func (d dice) someOf(most int, choices ...string) (some []string) {
	for _, i := range d.Perm(len(choices))[:1+d.IntN(most)] {
		some = append(some, choices[i])
	}
	return some
}

// listOf returns some entries, and now and then an exclusion.
func (d dice) listOf(entries, exclusions []string) []string {
	list := d.someOf(2, entries...)
	if d.IntN(3) == 0 {
		list = append(list, "!"+d.oneOf(exclusions...))
	}
	return list
}

// rules returns a server's allow, or nil for none. Each name of a tool or prompt gets one of prefixes.
func (d dice) rules(prefixes ...string) (rules []rig.JSON) {
	names := func(own ...string) (names []string) {
		for _, name := range own {
			names = append(names, d.oneOf(prefixes...)+name)
		}
		return names
	}
	for range d.IntN(4) {
		narrow := append(names("read_*", "*_file", "write_file", "delete_all"), "mcp:tools:read", "some", renamedTool)
		rule := rig.JSON{
			"who":   []string{d.oneOf("*", "*", "*", "user:alice", "user:bob", "group:eng")},
			"tools": d.listOf(append(narrow, "*", "mcp:tools", d.oneOf(prefixes...)+"*"), narrow),
		}
		if d.IntN(4) == 0 {
			rule["arguments"] = rig.JSON{"path": []string{"/public/*"}}
		} else {
			rule["prompts"] = d.listOf(append(names("greet"), "*"), names("secret"))
			rule["resources"] = []string{d.oneOf("*", "file:///public/*")}
		}
		rules = append(rules, rule)
	}
	return rules
}

// mergeScopes returns scopes for a token or a client's maximum, which mean something at every merge.
func (d dice) mergeScopes() []string {
	scopes := d.someOf(3, "mcp:tools", "mcp:tools:read", "a_*", "b_*", "some",
		"tool:"+renamedTool, "b_read_log", "b_delete_all", "tool:b_"+unlistedTool)
	if d.IntN(4) == 0 { // never alone: where that tool is renamed it names nothing, and no token is issued for that
		scopes = append(scopes, "tool:a_write_file")
	}
	for _, umbrella := range []string{"mcp:prompts", "mcp:resources"} {
		if d.IntN(3) > 0 {
			scopes = append(scopes, umbrella)
		}
	}
	return scopes
}

// world is one merge, its members a and b, and its twin.
type world struct {
	name    string
	renamed string              // the tool of a that the merge calls renamedTool
	some    []string            // the beginnings of the names that the merge's scope some covers
	servers map[string]rig.JSON // by "all", "twin" and the prefixes
	rules   map[string][]rig.JSON
}

func newWorld(t *testing.T, d dice, name string, box *toolbox) *world {
	w := &world{name: name, renamed: d.oneOf(ownTools...), some: d.someOf(2, "a_read", "b_", "a_write", "a_g", "a_p")}
	twin := startToolbox(t)
	for _, prefix := range worldPrefixes {
		for _, tool := range ownTools {
			twin.add("tools/list", rig.JSON{
				"name":        w.mergedName(prefix, tool),
				"inputSchema": rig.JSON{"type": "object", "properties": rig.JSON{"path": rig.JSON{}}},
				"annotations": rig.JSON{"readOnlyHint": strings.Contains(tool, "read")},
			})
		}
		for _, prompt := range toolboxPrompts {
			twin.add("prompts/list", rig.JSON{"name": prefix + "_" + prompt})
		}
	}
	var patterns []string
	for _, beginning := range w.some {
		patterns = append(patterns, beginning+"*")
	}
	ofMerge := d.rules("a_", "b_")
	if d.IntN(3) == 0 { // only an exclusion then stands between a member's tool and a name that looks like it
		excluded := "!" + w.mergedName("a", d.oneOf(w.renamed, "write_file"))
		ofMerge = []rig.JSON{{"who": []string{"*"}, "tools": []string{"*", excluded}, "resources": []string{"*"}}}
	}
	w.rules = map[string][]rig.JSON{"all": ofMerge, "twin": ofMerge}
	w.servers = map[string]rig.JSON{
		"twin": {"backend": twin.URL, "scopes": rig.JSON{"some": patterns}},
		"all": {
			"merge":  rig.JSON{"a": name + "a", "b": name + "b"},
			"rename": rig.JSON{"a_" + w.renamed: renamedTool},
			"scopes": rig.JSON{"some": patterns},
		},
	}
	for _, prefix := range worldPrefixes { // the members' scope of that name means something else
		w.servers[prefix] = rig.JSON{
			"backend": box.URL + "/" + prefix,
			"scopes":  rig.JSON{"some": d.someOf(2, ownTools...)},
		}
		if d.IntN(3) == 0 {
			w.servers[prefix]["approve"] = []rig.JSON{{"tools": d.someOf(1, ownTools...), "by": []string{"self"}}}
		}
		w.rules[prefix] = d.rules("")
	}
	return w
}

func (w *world) settings(t *testing.T, withRules bool) (settings string) {
	for _, key := range []string{"a", "b", "all", "twin"} {
		if withRules && w.rules[key] != nil {
			w.servers[key]["allow"] = w.rules[key]
		}
		settings += fmt.Sprintf("  %s%s: %s\n", w.name, key, rig.Text(t, w.servers[key]))
	}
	return settings
}

func (w *world) mergedName(prefix, tool string) string {
	if prefix == "a" && tool == w.renamed {
		return renamedTool
	}
	return prefix + "_" + tool
}

// covers is this test's own reading of the merge's scopes.
func (w *world) covers(scopes []string, prefix, tool string) bool {
	name := w.mergedName(prefix, tool)
	isAmongSome := slices.ContainsFunc(w.some, func(start string) bool { return strings.HasPrefix(name, start) })
	isReadOnly := slices.Contains(ownTools, tool) && strings.Contains(tool, "read")
	return slices.ContainsFunc(scopes, func(scope string) bool {
		return slices.Contains([]string{"mcp:tools", prefix + "_*", name, "tool:" + name}, scope) ||
			(scope == "some" && isAmongSome) || (scope == "mcp:tools:read" && isReadOnly)
	})
}

// matchingScopes returns a member's scopes for what both the merge's scopes and the maximum, if any, cover.
func (w *world) matchingScopes(prefix string, scopes, maximum []string) (matching []string) {
	for _, tool := range slices.Concat(ownTools, oddTools) {
		if w.covers(scopes, prefix, tool) && (maximum == nil || w.covers(maximum, prefix, tool)) {
			matching = append(matching, "tool:"+url.PathEscape(tool))
		}
	}
	for _, umbrella := range []string{"mcp:prompts", "mcp:resources"} {
		if slices.Contains(scopes, umbrella) && (maximum == nil || slices.Contains(maximum, umbrella)) {
			matching = append(matching, umbrella)
		}
	}
	return matching
}
