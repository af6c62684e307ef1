package mcpwire

import (
	"fmt"
	"testing"
)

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

func TestWhatASchemaSaysOfItsArguments(t *testing.T) {
	for _, c := range []struct {
		schema, paths string
		takesNone     bool
	}{
		{`{"type":"object"}`, "[]", false},
		{`{"properties":{}}`, "[]", true},
		{`{"additionalProperties":false}`, "[]", true},
		{`{"properties":{},"additionalProperties":true}`, "[]", false},
		{`{"properties":{},"anyOf":[{"properties":{"a":{}}}]}`, "[[a]]", false},
		{`{"properties":{"a":{"items":{"properties":{"b":{}}}},"c":true}}`, "[[a] [a b] [c]]", false},
		{`{"$ref":"#/$defs/n","$defs":{"n":{"properties":{"n":{"$ref":"#/$defs/n"}}}}}`, "[[n] [n n] [n n n]]", false},
	} {
		tool := []byte(`{"name":"t","inputSchema":` + c.schema + `}`)
		if got := fmt.Sprint(ArgumentsOf(tool)); got != c.paths {
			t.Errorf("%s: got the arguments %s", c.schema, got)
		}
		if got := TakesNoArguments(tool); got != c.takesNone {
			t.Errorf("%s: takes none: got %v", c.schema, got)
		}
	}
}
