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
		{`{"outputSchema":{"$id":"x","type":"object"}}`, `{"outputSchema":{"type":"object"}}`},
		{`{"outputSchema":{"type":"object","required":null}}`, `{}`},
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

func TestWhichSchemasAreSureToCompile(t *testing.T) {
	for schema, want := range map[string]bool{
		`{"properties":{"id":{"$ref":"#/$defs/a~1b"},"next":{"$ref":"#"}},"$defs":{"a/b":true}}`: true,
		`{"type":["string","null"],"x-unknown":{"id":1},"items":[{}],"not":{"enum":[1]}}`:        true,
		`{"type":"string","nullable":true}`:                                                      true,

		`{"$ref":"#/$defs/none"}`:                false,
		`{"$ref":"https://example.com/schema"}`:  false,
		`{"$defs":{"a":{"$ref":"#/$defs/a"}}}`:   false,
		`{"items":{"type":"int"}}`:               false,
		`{"anyOf":[{"exclusiveMinimum":true}]}`:  false,
		`{"properties":{"a":{"required":true}}}`: false,
		`{"properties":{"a":{"$id":"x"}}}`:       false,
		`{"patternProperties":{"(?i)a":{}}}`:     false,
		`{"nullable":true}`:                      false,
		`{"enum":[]}`:                            false,
	} {
		if isSureToCompile([]byte(schema)) != want {
			t.Errorf("%s: want %t", schema, want)
		}
	}
}

func TestWhichPatternsArePortable(t *testing.T) {
	for pattern, want := range map[string]bool{
		`^[a-z0-9_-]{1,64}$`: true,
		`^(?!\.)([A-Za-z0-9_'+\-\.]*)@(\w+\.)+?[a-z]{2,}$`: true,
		`(?P<year>\d+)`: false,
		`\Aa\z`:         false,
		`a\_b`:          false,
		`[\w-.]`:        false,
		`[[:alpha:]]`:   false,
		`a{,3}`:         false,
		`(a`:            false,
	} {
		if isPortablePattern(pattern) != want {
			t.Errorf("%s: want %t", pattern, want)
		}
	}
}
