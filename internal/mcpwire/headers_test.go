package mcpwire

import (
	"fmt"
	"strings"
	"testing"
)

func TestWhichHeadersASchemaAsksFor(t *testing.T) {
	marked := func(schemaType, name string) string {
		return fmt.Sprintf(`{"x-mcp-header":%s,"type":%s}`, name, schemaType)
	}
	text := marked(`"string"`, `"A"`)
	on := func(schema string) string { return `{"properties":{"a":` + schema + `}}` }
	const found = "[{Mcp-Param-A [a]}]"
	for name, c := range map[string]struct{ schema, headers, invalid string }{
		"none":     {`true`, "[]", ""},
		"a string": {on(text), found, ""},
		"nullable": {on(marked(`["boolean","null"]`, `"A"`)), found, ""},
		"nested":   {on(on(marked(`"integer"`, `"A"`))), "[{Mcp-Param-A [a a]}]", ""},
		"in data":  {`{"examples":[` + on(text) + `],"const":` + text + `}`, "[]", ""},
		"a property's name": {
			`{"properties":{"x-mcp-header":"A","const":` + text + `}}`,
			"[{Mcp-Param-A [const]}]",
			"",
		},
		"a number":            {on(marked(`"number"`, `"A"`)), found, "not on a string"},
		"two types":           {on(marked(`["string","integer"]`, `"A"`)), found, "not on a string"},
		"no type":             {on(`{"x-mcp-header":"A"}`), found, "not on a string"},
		"no name":             {on(marked(`"string"`, `5`)), "[]", "not a header's name"},
		"a space":             {on(marked(`"string"`, `"A B"`)), "[{Mcp-Param-A B [a]}]", "not a header's name"},
		"on the root":         {text, "[]", "not on a plain property"},
		"under a composition": {`{"oneOf":[` + on(text) + `]}`, "[]", "not on a plain property"},
		"under a pattern":     {`{"patternProperties":{"a":` + text + `}}`, "[]", "not on a plain property"},
		"twice": {
			`{"properties":{"a":` + text + `,"b":` + marked(`"string"`, `"a"`) + `}}`,
			"[{Mcp-Param-A [a]} {Mcp-Param-a [b]}]", "used twice",
		},
	} {
		headers, err := ParamHeadersOf([]byte(`{"name":"t","inputSchema":` + c.schema + `}`))
		wantError := c.invalid != ""
		if fmt.Sprint(headers) != c.headers || (err != nil) != wantError {
			t.Errorf("%s: got %v, %v", name, headers, err)
		} else if wantError && !strings.Contains(err.Error(), c.invalid) {
			t.Errorf("%s: got %v, want %q", name, err, c.invalid)
		}
	}
}

func TestAServerTakesTheHeadersThatAClientMakes(t *testing.T) {
	params := []ParamHeader{{Name: "Mcp-Param-A", Path: Path{"a"}}}
	const meta = `"_meta":{"` + MetaVersion + `":"` + Modern + `"}`
	for method := range nameMirrors {
		for _, argument := range []string{`"a b"`, `" grüß"`, `"=?base64?YQ==?="`, `4.2e2`, `1e30`, `false`, `null`} {
			body := []byte(request(fmt.Sprintf(
				`"method":%q,"params":{"name":"n","uri":"u:ü","taskId":"t","arguments":{"a":%s},%s}`,
				method, argument, meta)))
			m, _ := Parse(body)
			call, _ := Read(body)
			h := ModernHeaders(m, Modern, params)
			if h.Get(HeaderName) == "" {
				t.Errorf("%s has no Mcp-Name", method)
			}
			if err := call.RequireModernHeaders(h); err != nil {
				t.Errorf("%s with %v: %v", body, h, err)
			}
			if err := CheckParamHeaders(h, params, body); err != nil {
				t.Errorf("%s with %v: %v", body, h, err)
			}

			h.Set("Mcp-Param-A", "other")
			if CheckParamHeaders(h, params, body) == nil {
				t.Errorf("%s passes with another argument in its header", body)
			}
			h.Del(HeaderName)
			isTask := strings.HasPrefix(method, TaskMethodPrefix)
			if passes := call.RequireModernHeaders(h) == nil; passes != isTask {
				t.Errorf("%s passes without Mcp-Name: %v", method, passes)
			}
		}
	}
}
