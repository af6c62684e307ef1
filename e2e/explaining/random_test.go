package explaining

import (
	"math/rand/v2"
	"strings"

	"github.com/usher-mcp/usher/e2e/rig"
)

// dice makes up rules and arguments from so few names and values that they often meet.
type dice struct{ *rand.Rand }

func pick[T any](d dice, choices ...T) T { return choices[d.IntN(len(choices))] }

// list returns one or two of included, and perhaps one of excluded.
func (d dice) list(included, excluded string) []string {
	entries := []string{pick(d, strings.Fields(included)...)}
	if d.IntN(2) == 0 {
		entries = append(entries, pick(d, strings.Fields(included)...))
	}
	if d.IntN(3) == 0 {
		entries = append(entries, "!"+pick(d, strings.Fields(excluded)...))
	}
	return entries
}

func (d dice) tools() []string {
	return d.list("* * mcp:tools mcp:tools:read editing read_* *_file list_dir search",
		"mcp:tools:read editing delete_* READ_FILE search")
}

func (d dice) rule() rig.JSON {
	who := d.list("* * group:eng group:temps user:cat domain:example.com client:ci", "group:temps user:ann client:ci")
	rule := rig.JSON{"who": who, "tools": d.tools()}
	conditions := rig.JSON{}
	for range pick(d, 0, 1, 1, 2) {
		switch d.IntN(7) {
		case 0:
			conditions["head"] = pick(d, rig.JSON{"max": 100}, rig.JSON{"min": 1, "max": 5}, rig.JSON{"absent": true})
		case 1:
			conditions["force"] = pick[any](d, rig.JSON{"absent": true}, []bool{false})
		case 2:
			conditions["options.depth"] = []int{1, 2}
		case 3:
			conditions["paths"] = []string{"/public/*"}
		default:
			conditions["path"] = pick(d, []string{"/public/*"}, []string{"/public/*", "/team/*"}, []string{"*"})
		}
	}
	if len(conditions) > 0 {
		rule["arguments"] = conditions
	}
	return rule
}

func (d dice) server(backend string) rig.JSON {
	var rules []rig.JSON
	for range 2 + d.IntN(3) {
		rules = append(rules, d.rule())
	}
	server := rig.JSON{
		"backend":      backend,
		"allow":        rules,
		"scopes":       rig.JSON{"editing": d.list("write_* *_file delete_file", "read_* delete_*")},
		"tool_changes": pick(d, "allow", "warn", "block"),
	}
	if d.IntN(3) == 0 {
		server["approve"] = []rig.JSON{{"tools": d.tools(), "by": []string{"user:admin"}}}
	}
	return server
}

func (d dice) arguments() rig.JSON {
	paths := []any{
		"/public/a", "/public/a", "/public/a", "/public/b/c", "/public/b/c", "/team/a",
		"/etc/passwd", "/public/../etc", "/public/%2e%2e/etc",
		[]string{"/public/a", "/public/b"}, []string{"/public/a", "/etc"}, []string{}, 7, nil,
	}
	arguments := rig.JSON{}
	maybe := func(percent int, name string, values ...any) {
		if d.IntN(100) < percent {
			arguments[name] = pick(d, values...)
		}
	}
	maybe(90, "path", paths...)
	maybe(40, "paths", paths...)
	maybe(10, "Path", "/etc/passwd")
	maybe(60, "head", 0, 3, 3, 100, 100.5, "3")
	maybe(40, "force", true, false)
	maybe(50, "options", rig.JSON{"depth": 1}, rig.JSON{"depth": 9}, rig.JSON{}, "deep")
	return arguments
}
