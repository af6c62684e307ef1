package mcpwire

import "testing"

func TestHasNonObjectOutput(t *testing.T) {
	for response, want := range map[string]bool{
		`{"result":{"structuredContent":[1]}}`:  true,
		`{"result":{"structuredContent":null}}`: true,
		`{"result":{"structuredContent":"begun`: true,
		`{"result":{"structuredContent":{"a":[`: false,
		`{"result":{"structuredContent":`:       false,
		`{"result":{"content":[]}}`:             false,
		`{"error":{"structuredContent":[1]}}`:   false,
	} {
		if HasNonObjectOutput([]byte(response)) != want {
			t.Errorf("%s: want %t", response, want)
		}
	}
}

func TestToolForOlderClient(t *testing.T) {
	for _, c := range []struct{ tool, want string }{
		{`{"name":"x"}`, `{"name":"x"}`},
		{`{"name":"x","outputSchema":{"type":"array"}}`, `{"name":"x"}`},
		{
			`{"outputSchema":{"type":"object","properties":{"a":true}}}`,
			`{"outputSchema":{"type":"object","properties":{"a":{}}}}`,
		},
		{
			`{"inputSchema":{"properties":{"a":true,"b":false,"c":{"const":true}}}}`,
			`{"inputSchema":{"properties":{"a":{},"b":{"not":{}},"c":{"const":true}}}}`,
		},
	} {
		if got := string(ToolForOlderClient([]byte(c.tool))); got != c.want {
			t.Errorf("%s becomes %s", c.tool, got)
		}
	}
}
