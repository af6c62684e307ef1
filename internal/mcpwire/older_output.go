package mcpwire

import "github.com/go-json-experiment/json/jsontext"

// From 2026-07-28 on, a tool's schemas may use all of JSON Schema, and its structured result may be any value.
// An older client refuses such a result, and for one such tool the whole list. This file has what it can take.

// PathStructuredContent is the structured result in the response to a tool's call.
var PathStructuredContent = Path{"result", "structuredContent"}

// HasNonObjectOutput reports whether a response, or its beginning, has a structuredContent that is no object.
func HasNonObjectOutput(response []byte) bool {
	s := newScanner(response)
	for _, name := range PathStructuredContent {
		if !s.seekMember(name) {
			return false
		}
	}
	kind := s.PeekKind()
	return kind != jsontext.KindBeginObject && kind != jsontext.KindInvalid
}

// ToolForOlderClient returns a tool without an output schema that is not one of an object, or that might not compile,
// and with an object in the place of each property's schema that is true or false.
func ToolForOlderClient(tool []byte) []byte {
	edits := []Edit{
		{Path: Path{"inputSchema", "properties", AnyMember}, Change: schemaAsObject},
		{Path: Path{"outputSchema"}, Change: olderOutputSchema},
	}
	edited, err := EditServerMessage(tool, edits...)
	if err != nil {
		return tool
	}
	return edited
}

var outputSchemaShape = objectWith(map[string]shape{"type": oneOf("object")}, "type")

func olderOutputSchema(schema []byte) ([]byte, error) {
	schema = outputSchemaShape(schema)
	if schema == nil {
		return nil, nil
	}
	// A client would check one tool's results against the schema of another that has the same $id.
	schema, err := EditServerMessage(schema,
		Edit{Path: Path{"$id"}, Change: Remove},
		Edit{Path: Path{"properties", AnyMember}, Change: schemaAsObject})
	if err != nil || !isSureToCompile(schema) {
		return nil, err
	}
	return schema, nil
}

// schemaAsObject keeps the meaning of a schema.
func schemaAsObject(schema []byte) ([]byte, error) {
	switch string(schema) {
	case "true":
		return []byte(`{}`), nil
	case "false":
		return []byte(`{"not":{}}`), nil
	}
	return schema, nil
}
