package mcpwire

import "testing"

func TestWhichArgumentsASchemaOmits(t *testing.T) {
	const defs = `"$defs":{"Edit":{"properties":{"path":{}}},"Loop":{"$ref":"#/$defs/Loop"}}`
	for _, c := range []struct {
		schema, path string
		omits        bool
	}{
		{`{"properties":{"path":{}}}`, "path", false},
		{`{"properties":{"paths":{}}}`, "path", true},
		{`{"properties":{"Path":{}},"additionalProperties":true}`, "path", true},
		{`{"type":"object"}`, "path", false},
		{`{"properties":{}}`, "path", false},
		{`null`, "path", false},
		{`{"oneOf":[{"properties":{"url":{}}},{"properties":{"path":{}}}]}`, "path", false},
		{`{"oneOf":[{"properties":{"url":{}}}]}`, "path", true},
		{`{"properties":{"options":{"type":"object"}}}`, "options.path", false},
		{`{"properties":{"options":{"properties":{"url":{}}}}}`, "options.path", true},
		{`{"properties":{"edits":{"items":{"$ref":"#/$defs/Edit"}}},` + defs + `}`, "edits.path", false},
		{`{"properties":{"edits":{"items":{"$ref":"#/$defs/Edit"}}},` + defs + `}`, "edits.file", true},
		{`{"properties":{"edits":{"$ref":"#/$defs/Loop"}},` + defs + `}`, "edits.file", false},
	} {
		tool := []byte(`{"name":"t","inputSchema":` + c.schema + `}`)
		if got := OmitsArgument(tool, ArgumentPath(c.path)); got != c.omits {
			t.Errorf("%s omits %s: got %v", c.schema, c.path, got)
		}
	}
}
