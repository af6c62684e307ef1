package mcpwire

import (
	"slices"
	"strings"
)

// maxSchemaSteps bounds the schemas that one question visits, since references can go round in a circle.
const maxSchemaSteps = 200

// OmitsArgument reports whether a tool's input schema names the arguments that the tool takes, and the one at path
// is not among them. It is false where the schema does not say, and for a nil definition.
func OmitsArgument(tool []byte, path Path) bool {
	search := schemaSearch{root: Member(tool, "inputSchema")}
	schemas := [][]byte{search.root}
	for _, name := range path {
		var found [][]byte
		namesAny := false
		for _, schema := range schemas {
			search.eachProperty(schema, func(property string, schema []byte) {
				namesAny = true
				if property == name {
					found = append(found, schema)
				}
			})
		}
		if found == nil {
			return namesAny
		}
		schemas = found
	}
	return false
}

// NamesArgument reports whether a tool's input schema has an argument of this name.
func NamesArgument(tool []byte, name string) (found bool) {
	search := schemaSearch{root: Member(tool, "inputSchema")}
	search.eachProperty(search.root, func(property string, _ []byte) { found = found || property == name })
	return found
}

// maxArgumentDepth bounds the paths that ArgumentsOf returns, since a schema can hold itself.
const maxArgumentDepth = 3

// ArgumentsOf returns the paths of the arguments that a tool's input schema names, or of the first of very many.
func ArgumentsOf(tool []byte) (paths []Path) {
	search := schemaSearch{root: Member(tool, "inputSchema")}
	var collect func(parent Path, schema []byte)
	collect = func(parent Path, schema []byte) {
		search.eachProperty(schema, func(name string, schema []byte) {
			path := append(slices.Clip(parent), name)
			paths = append(paths, path)
			if len(path) < maxArgumentDepth {
				collect(path, schema)
			}
		})
	}
	collect(nil, search.root)
	return paths
}

// TakesNoArguments reports whether a tool's input schema plainly says so: it has an empty list of properties
// and does not invite others, or it names none and refuses others.
func TakesNoArguments(tool []byte) bool {
	var isClosed, mayTakeSome bool
	forEachMember(Member(tool, "inputSchema"), func(keyword string, value []byte) {
		switch keyword {
		case "properties":
			isClosed = true
			forEachMember(value, func(string, []byte) { mayTakeSome = true })
		case "additionalProperties":
			isClosed = true
			mayTakeSome = mayTakeSome || string(value) != "false"
		case "patternProperties", "allOf", "anyOf", "oneOf", "if", "$ref":
			mayTakeSome = true
		}
	})
	return isClosed && !mayTakeSome
}

// schemaSearch follows the references and the alternatives within one JSON Schema.
type schemaSearch struct {
	root  []byte
	steps int
}

// eachProperty visits the properties that an object may have under schema. A list stands for its items.
func (s *schemaSearch) eachProperty(schema []byte, visit func(name string, schema []byte)) {
	s.steps++
	if s.steps > maxSchemaSteps {
		return
	}
	forEachMember(schema, func(keyword string, value []byte) {
		switch keyword {
		case "properties":
			forEachMember(value, visit)
		case "items", "then", "else":
			s.eachProperty(value, visit)
		case "allOf", "anyOf", "oneOf":
			alternatives, _ := Items(value) // what is no list has none
			for _, alternative := range alternatives {
				s.eachProperty(alternative, visit)
			}
		case "$ref":
			if pointer, isLocal := strings.CutPrefix(Unquote(value), "#/"); isLocal {
				s.eachProperty(Member(s.root, strings.Split(pointer, "/")...), visit)
			}
		}
	})
}
