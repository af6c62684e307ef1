package mcpwire

import "strings"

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
