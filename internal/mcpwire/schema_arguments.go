package mcpwire

import "slices"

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
