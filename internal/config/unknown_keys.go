package config

import (
	"cmp"
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/goccy/go-yaml/ast"

	"github.com/usher-mcp/usher/internal/policy"
)

// maxListedKeys is the most keys that a message lists. More would hide its point.
const maxListedKeys = 8

// unknownKey is a key of the file that its section does not have.
type unknownKey struct {
	parent, name string
	value        ast.Node
	section      *ast.MappingNode // where it is written
	in           reflect.Type     // the section's struct
}

// advice says what to write in place of an unknown key.
type advice struct {
	text  string
	meant string // the key that the operator probably meant, if there is one
}

// advice tries the explanations from the most to the least certain.
func (u unknownKey) advice() advice {
	if strings.Contains(u.name, "\u00a0") {
		return advice{text: "it " + noBreakSpaceAdvice}
	}
	foreign, isForeign := u.foreignAdvice()
	if isForeign {
		return foreign
	}
	here := keysOf(u.in)
	near, edits := nearest(u.name, here)
	elsewhere := u.placesElsewhere()
	switch {
	case u.in == reflect.TypeFor[policy.Condition]():
		text := fmt.Sprintf("%s; for an argument within this one, write a dotted path, as in %s.%s",
			conditionForms, nameOf(u.parent), u.name)
		return advice{text: text, meant: u.parent}
	case near != "" && (edits <= 1 || len(elsewhere) == 0):
		return advice{text: fmt.Sprintf("did you mean %s?", near), meant: child(u.parent, near)}
	case strings.Contains(u.name, ".") && slices.Contains(here, strings.Split(u.name, ".")[0]):
		return advice{text: "nest the names, as in `" + nested(u.name) + "`", meant: child(u.parent, u.name)}
	}

	if foreign, isNear := u.misspeltForeignAdvice(); isNear && len(elsewhere) == 0 {
		return foreign
	}

	var a advice
	var hints []string
	if len(elsewhere) > 0 {
		a.meant = elsewhere[0]
		hints = append(hints, "it belongs "+joinWords(levelsOf(elsewhere), "or"))
	}
	if len(here) <= maxListedKeys {
		hints = append(hints, "the keys here are "+strings.Join(here, ", "))
	}
	a.text = cmp.Or(strings.Join(hints, "; "), "remove it, or look for the right one in docs/configuration.md")
	return a
}

// levelsOf says where each of keys is written.
func levelsOf(keys []string) []string {
	levels := make([]string, len(keys))
	for i, key := range keys {
		levels[i] = "at " + key
		if parentOf(key) == "" {
			levels[i] = "at the top level (" + key + ", not indented)"
		}
	}
	return levels
}

// placesElsewhere returns the whole keys of other sections that have u's name, or else nearly that name.
// Those under the same top-level key come alone, if there are any.
func (u unknownKey) placesElsewhere() []string {
	all := keysUnder("", reflect.TypeFor[Config]())
	names := make([]string, len(all))
	for i, key := range all {
		names[i] = nameOf(key)
	}
	name, edits := nearest(u.name, names)
	if edits > 1 || slices.Contains(keysOf(u.in), name) {
		return nil
	}
	places := slices.DeleteFunc(all, func(key string) bool { return nameOf(key) != name })
	top, _, _ := strings.Cut(u.parent, ".")
	nearby := slices.DeleteFunc(slices.Clone(places), func(key string) bool { return !isWithin(key, top) })
	if len(nearby) > 0 {
		places = nearby
	}
	return places[:min(len(places), 3)]
}

// keysOf lists the keys of a struct.
func keysOf(section reflect.Type) (keys []string) {
	for _, f := range fieldsOf(reflect.Zero(section)) {
		keys = append(keys, f.key)
	}
	return keys
}

// keysUnder lists every key that a value of type t can hold, as in servers.NAME.allow[0].who.
func keysUnder(key string, t reflect.Type) (keys []string) {
	switch t.Kind() {
	case reflect.Map:
		return keysUnder(key+".NAME", t.Elem())
	case reflect.Slice:
		return keysUnder(item(key, 0), t.Elem())
	case reflect.Struct:
		for _, f := range fieldsOf(reflect.Zero(t)) {
			keys = append(keys, child(key, f.key))
			keys = append(keys, keysUnder(child(key, f.key), f.value.Type())...)
		}
	}
	return keys
}

// nested writes a.b.c as "a: {b: {c: VALUE}}".
func nested(key string) string {
	return strings.ReplaceAll(key, ".", ": {") + ": VALUE" + strings.Repeat("}", strings.Count(key, "."))
}

// wrongShape says why node, a mapping, a list or a scalar, cannot be the value of key.
func wrongShape(key string, node ast.Node, to reflect.Value) string {
	isMapping := node.Type() == ast.MappingType
	isList := node.Type() == ast.SequenceType
	isServer := to.Type() == reflect.TypeFor[Server]()
	switch {
	case strings.Contains(node.GetToken().Value, ":\u00a0"): // YAML has read a key and its value as one text
		return noBreakSpaceAdvice
	case userAuthSections[to.Type()] != "":
		return userAuthSections[to.Type()]
	case isMapping && to.Kind() == reflect.String: // inside { } the parser splits mcp:tools at its colon
		return "must be one piece of text; put a value that holds a colon in quotes"
	case isMapping && to.Kind() == reflect.Slice && to.Type().Elem().Kind() == reflect.Struct:
		return "must be a list; begin each entry with a dash, as in `- " + keysOf(to.Type().Elem())[0] + ": ...`"
	case isList && to.Type() == reflect.TypeFor[map[string]string]():
		return "must be a section, not a list; write each as `NAME: VALUE`, without a dash"
	case isList && to.Kind() == reflect.Map && to.Type().Elem().Kind() == reflect.Struct:
		return "must be a section, not a list; write each name as a key, with its settings indented below it"
	case isServer && slices.Contains(keysOf(to.Type()), nameOf(key)):
		return "is a setting of a server; indent it below the server's name, as in `" +
			nested("servers.NAME."+nameOf(key)) + "`"
	case isServer:
		return "must be a section that holds `backend: URL` or `command: [PROGRAM, ARGUMENT]`, " +
			"or else `merge: [SERVER, SERVER]`"
	}
	return "must be " + describeType(to)
}
