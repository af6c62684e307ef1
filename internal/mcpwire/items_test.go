package mcpwire

import (
	"strings"
	"testing"
)

func TestRename(t *testing.T) {
	const schema = `"inputSchema":{"type":"object"}`
	for name, c := range map[string]struct {
		list       *List
		item, want string
	}{
		"unknown members stay": {ToolList, `{"x":[1],"name":"a",` + schema + `}`,
			`{"name":"new","x":[1],` + schema + `}`},
		"no second name stays": {PromptList, `{"name":"a","Name":"a","name":"a"}`, `{"name":"new"}`},
		"misshapen members go": {ToolList, `{"name":"a","annotations":[],"title":null,` + schema + `}`,
			`{"name":"new",` + schema + `}`},
		"a schema gets its type":  {ToolList, `{"name":"a","inputSchema":{}}`, `{"name":"new",` + schema + `}`},
		"a tool needs a schema":   {ToolList, `{"name":"a","inputSchema":[]}`, ``},
		"a resource needs a name": {ResourceList, `{"uri":"a","name":1}`, ``},
		"a resource keeps a name": {ResourceList, `{"name":"n","uri":"a"}`, `{"uri":"new","name":"n"}`},
		"a template": {ResourceTemplateList, `{"name":"n","uriTemplate":"a"}`,
			`{"uriTemplate":"new","name":"n"}`},
		"an app's page": {ToolList,
			`{"name":"a",` + schema + `,"_meta":{"ui":{"resourceUri":"a"},"ui/resourceUri":"b","other":"c"}}`,
			`{"name":"new",` + schema + `,"_meta":{"ui":{"resourceUri":"a!"},"ui/resourceUri":"b!","other":"c"}}`},
	} {
		got := c.list.Rename([]byte(c.item), "new", func(uri string) string { return uri + "!" })
		if string(got) != c.want {
			t.Errorf("%s: got %s, want %s", name, got, c.want)
		}
	}
}

func TestNameOf(t *testing.T) {
	for item, want := range map[string]string{
		`{"name":"a"}`: "a", `{"name":"a","NAME":"b"}`: "", `{"name":"a","name":"b"}`: "", `{"name":1}`: "", `7`: "",
	} {
		if got := ToolList.NameOf([]byte(item)); got != want {
			t.Errorf("%s is named %q, want %q", item, got, want)
		}
	}
}

func TestRenameLeavesOutWhatIsMisshapenAtAnyDepth(t *testing.T) {
	for _, c := range []struct{ members, want string }{
		{`"annotations":{"readOnlyHint":"true","title":null,"x":1}`, `"annotations":{"x":1}`},
		{`"annotations":{"priority":2,"audience":["all","user"]}`, `"annotations":{"audience":["user"]}`},
		{`"annotations":{"lastModified":"2026-01-02T03:04:05"}`, `"annotations":{}`},
		{`"annotations":{"lastModified":"2026-01-02T03:04:05.6+01:00","priority":0.5}`, "same"},
		{`"arguments":[{"name":"a","required":null},{},"b"]`, `"arguments":[{"name":"a"}]`},
		{`"icons":[{"src":"a","sizes":"any"},{}]`, `"icons":[{"src":"a"}]`},
		{`"execution":{"taskSupport":"never"},"size":1.5`, `"execution":{}`},
		{`"inputSchema":{"type":"object","type":7,"properties":[],"required":null}`, `"inputSchema":{"type":"object"}`},
		{`"inputSchema":{"properties":{"a":"string","b":true}}`, `"inputSchema":{"properties":{"a":{},"b":true}}`},
		{`"_meta":{"a":1e999}`, ``},
		{`"x":` + strings.Repeat("[", maxNesting-1) + strings.Repeat("]", maxNesting-1), ``},
	} {
		want := `{"name":"new",` + c.want + `}`
		switch c.want {
		case "":
			want = ""
		case "same":
			want = `{"name":"new",` + c.members + `}`
		}
		if got := PromptList.Rename([]byte(`{"name":"a",`+c.members+`}`), "new", nil); string(got) != want {
			t.Errorf("%.200s becomes %.200s", c.members, got)
		}
	}
}
