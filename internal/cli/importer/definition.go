package importer

import (
	"errors"
	"slices"
	"strings"
)

// definition is what an entry says, in one form for all clients. Its values are as the file has them.
type definition struct {
	words   []string // the program and its arguments
	env     []pair[string]
	envFile string
	cwd     string

	url      string
	headers  []pair[string]
	isSSE    bool
	signIn   signIn
	useProxy bool

	onlyTools   []string // nil means all
	hiddenTools []string
}

// pair is a variable or a header.
type pair[T any] struct {
	name  string
	value T
}

// set adds a pair, in place of any with the same name.
func set[T any](pairs []pair[T], name string, value T) []pair[T] {
	return append(without(pairs, name), pair[T]{name, value})
}

func without[T any](pairs []pair[T], name string) []pair[T] {
	return slices.DeleteFunc(pairs, func(p pair[T]) bool { return p.name == name })
}

func lookup[T any](pairs []pair[T], name string) (value T, ok bool) {
	for _, p := range pairs {
		if p.name == name {
			return p.value, true
		}
	}
	return value, false
}

// define reads the entry's keys, and notes those that have no counterpart.
func (c *conversion) define() (definition, error) {
	var d definition
	var program, arguments node
	var unknown, seen []string
	for _, m := range slices.Concat(c.entry.members(), c.entry.get("transport").members()) {
		key := keyOf(m.name)
		if slices.Contains(seen, key) && key != "type" {
			c.note("It has %s twice. The later one counts.", quoteName(m.name))
		}
		seen = append(seen, key)
		switch key {
		case "command":
			program = m.node
		case "args", "arguments":
			arguments = m.node
		case "env", "environment":
			d.env = c.pairsOf(m, "=")
		case "envfile":
			d.envFile = m.text()
		case "cwd", "workingdirectory":
			d.cwd = m.text()
		case "url", "serverurl", "httpurl":
			d.url = strings.TrimSpace(m.text())
		case "headers", "httpheaders":
			d.headers = c.pairsOf(m, ":")
		case "type", "transport", "transporttype":
			d.isSSE = d.isSSE || m.isOneOf("sse")
		case "auth", "oauth":
			unknown = append(unknown, d.signIn.readMember(m)...)
		case "tools", "includetools", "enabledtools":
			d.onlyTools = m.texts()
			if m.isArray() && d.onlyTools == nil {
				return d, errors.New("its list of tools is empty")
			}
		case "disabledtools", "excludetools":
			d.hiddenTools = append(d.hiddenTools, m.texts()...)
		case "name", "disabled", "enabled":
		default:
			if !m.isEmpty() {
				unknown = append(unknown, quoteName(m.name))
			}
		}
	}
	c.noteNotCarried(unknown)
	return d, c.defineCommand(&d, program, arguments)
}

// pairsOf reads an object, or a list of texts such as NAME=value. A name whose value is null is unset.
func (c *conversion) pairsOf(m member, separator string) []pair[string] {
	var pairs []pair[string]
	for _, field := range m.members() {
		if _, repeated := lookup(pairs, field.name); repeated {
			c.note("It has %s twice under %s. The later one counts.", quoteName(field.name), m.name)
		}
		pairs = without(pairs, field.name)
		if !field.isNull() {
			pairs = set(pairs, field.name, field.text())
		}
	}
	if m.isObject() || m.isEmpty() {
		return pairs
	}
	for _, text := range m.texts() {
		name, value, ok := strings.Cut(text, separator)
		if !ok || strings.HasPrefix(name, "{") {
			c.note("A part of %s is not carried over, because it is not NAME%sVALUE.", m.name, separator)
			continue
		}
		pairs = set(pairs, strings.TrimSpace(name), value)
	}
	return pairs
}

// toolPatterns returns the tools of a rule that hides what the client hid, or nil if it hid none.
func (d definition) toolPatterns() []string {
	patterns := slices.Clone(d.onlyTools)
	if patterns == nil {
		patterns = []string{"*"}
	}
	for _, hidden := range d.hiddenTools {
		patterns = append(patterns, "!"+hidden)
	}
	if slices.Equal(patterns, []string{"*"}) {
		return nil
	}
	return patterns
}
