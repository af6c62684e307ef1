package mcpwire

import (
	"fmt"
	"testing"
)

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
