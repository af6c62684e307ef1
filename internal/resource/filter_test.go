package resource

import (
	"encoding/json"
	"fmt"
	"reflect"
	"strings"
	"testing"
)

func sameJSON(a []byte, b string) bool {
	var x, y any
	return json.Unmarshal(a, &x) == nil && json.Unmarshal([]byte(b), &y) == nil && reflect.DeepEqual(x, y)
}

func toolList(names ...string) string {
	var tools []string
	for _, name := range names {
		tools = append(tools, fmt.Sprintf(`{"description":"name","name":%q,"inputSchema":{"name":"run"}}`, name))
	}
	return `{"jsonrpc":"2.0","id":1,"result":{"tools":[` + strings.Join(tools, ", ") + `],"nextCursor":"c"}}`
}

func TestWhichToolsAListShows(t *testing.T) {
	all := []string{"run", "read_secret", "read_file", "run", "write_note", "read_secret"}
	for name, c := range map[string]struct {
		config func(*Config)
		caller *Caller
		want   []string
	}{
		"everything":               {nil, admin, all},
		"what the rules allow":     {nil, reader, []string{"read_file", "write_note"}},
		"nothing":                  {nil, outsider, nil},
		"what a step-up would add": {nil, user("reader", "read_file"), []string{"read_file", "write_note"}},
		"only what is covered":     {hideUnscoped, user("reader", "mcp:tools:read"), []string{"read_file"}},
		"the client's limit":       {noRules, user("any", everyScope, "write_note"), []string{"write_note"}},
	} {
		t.Run(name, func(t *testing.T) {
			p := protect(t, c.config)
			got, err := p.FilterFor(c.caller, false).Apply([]byte(toolList(all...)))
			if err != nil || !sameJSON(got, toolList(c.want...)) || !p.Hides(c.caller) {
				t.Errorf("got %s, %v", got, err)
			}
		})
	}
	if protect(t, noRules).Hides(outsider) {
		t.Error("replies are filtered though nothing can be hidden")
	}
}

func TestEveryShapeOfMessageIsFiltered(t *testing.T) {
	const (
		unchanged = "unchanged"
		dropped   = "dropped"
		refused   = "refused"
		updated   = `{"method":"notifications/resources/updated","params":{"uri":%q}}`
	)
	for name, c := range map[string]struct {
		message, want string
		modern        bool
	}{
		"prompts": {
			message: `{"result":{"prompts":[{"name":"other"},{"name":"greet"}]}}`,
			want:    `{"result":{"prompts":[{"name":"greet"}]}}`,
		},
		"resources": {
			message: `{"result":{"resources":[{"uri":"file:///public/a"},{"name":"file:///public/a","uri":"x:y"}]}}`,
			want:    `{"result":{"resources":[{"uri":"file:///public/a"}]}}`,
		},
		"templates": {
			message: `{"result":{"resourceTemplates":[{"uriTemplate":"x:{a}"},{"uriTemplate":"file:///public/{a}"}]}}`,
			want:    `{"result":{"resourceTemplates":[{"uriTemplate":"file:///public/{a}"}]}}`,
		},
		"two lists at once": {
			message: `{"result":{"tools":[{"name":"run"}],"prompts":[{"name":"other"}]}}`,
			want:    `{"result":{"tools":[],"prompts":[]}}`,
		},
		"items without a name": {
			message: `{"result":{"tools":[null,7,[],{},{"name":1},{"Name":"read_a"},{"name":"read_b"}]}}`,
			want:    `{"result":{"tools":[{"name":"read_b"}]}}`,
		},
		"escapes": {
			message: `{"r\u0065sult":{"t\u006fols":[{"n\u0061me":"read_s\u0065cret"},{"name":"read_\u0061"}]}}`,
			want:    `{"result":{"tools":[{"name":"read_a"}]}}`,
		},
		"an item with two names is hidden": {
			message: `{"result":{"tools":[{"name":"read_a","name":"run"},{"name":"read_a","name":1}]}}`,
			want:    `{"result":{"tools":[]}}`,
		},
		"a name that is not UTF-8": {
			message: "{\"result\":{\"tools\":[{\"name\":\"read_\xff\"},{\"name\":\"\xff\"}]}}",
			want:    `{"result":{"tools":[{"name":"read_\ufffd"}]}}`,
		},
		"white space": {
			message: "{ \"result\" : { \"tools\" : [\n {\"name\":\"run\"} ,\n {\"name\":\"read_a\"} ] } }\n",
			want:    `{"result":{"tools":[{"name":"read_a"}]}}`,
		},
		"a shared cache must not keep it": {
			message: `{"result":{"cacheScope":"public","tools":[]}}`,
			want:    `{"result":{"cacheScope":"private","tools":[]}}`,
		},
		"a modern list always says so": {
			message: `{"result":{"tools":[]}}`,
			want:    `{"result":{"tools":[],"cacheScope":"private"}}`,
			modern:  true,
		},
		"a batch": {
			message: `[{"result":{"tools":[{"name":"run"}]}},` + fmt.Sprintf(updated, "x:y") + `,{"result":1}]`,
			want:    `[{"result":{"tools":[]}},{"result":1}]`,
		},
		"no list": {message: `{"result":{"cacheScope":"public","tools":{}}}`, want: unchanged, modern: true},
		"a tool's result": {
			message: `{"result":{"cacheScope":"public","tools":[{"name":"run"}],"content":[]}}`,
			want:    unchanged,
		},
		"a list deeper down":      {message: `{"result":{"a":{"tools":[{"name":"run"}]}}}`, want: unchanged},
		"a list in a request":     {message: `{"method":"a","params":{"tools":[{"name":"run"}]}}`, want: unchanged},
		"news of an allowed URI":  {message: fmt.Sprintf(updated, "file:///public/a"), want: unchanged},
		"news of a forbidden URI": {message: fmt.Sprintf(updated, "file:///etc"), want: dropped},
		"news of no URI":          {message: `{"method":"notifications/resources/updated"}`, want: dropped},
		"null":                    {message: `null`, want: unchanged},
		"a string":                {message: `"tools"`, want: refused},
		"cut short":               {message: `{"result":{"tools":[{"name":"run"}`, want: refused},
		"a second message":        {message: `{} {"result":{"tools":[{"name":"run"}]}}`, want: refused},
	} {
		t.Run(name, func(t *testing.T) {
			got, err := protect(t, nil).FilterFor(reader, c.modern).Apply([]byte(c.message))
			var ok bool
			switch c.want {
			case refused:
				ok = err != nil
			case dropped:
				ok = err == nil && got == nil
			case unchanged:
				ok = err == nil && string(got) == c.message
			default:
				ok = err == nil && sameJSON(got, c.want)
			}
			if !ok {
				t.Errorf("got %s, %v; want %s", got, err, c.want)
			}
		})
	}
}

func BenchmarkFilteringAListOf300Tools(b *testing.B) {
	var tools []string
	for i := range 300 {
		prefix := []string{"read_", "write_"}[i%2]
		property := `{"type":"string","description":"` + strings.Repeat("word ", 12) + `"}`
		tools = append(tools, fmt.Sprintf(
			`{"name":"%s%d","description":%q,"inputSchema":{"type":"object","properties":{"a":%s,"b":%[4]s}}}`,
			prefix, i, strings.Repeat("word ", 40), property))
	}
	message := []byte(`{"jsonrpc":"2.0","id":1,"result":{"tools":[` + strings.Join(tools, ",") + `]}}`)
	p := protect(b, nil)
	b.SetBytes(int64(len(message)))
	for b.Loop() {
		if _, err := p.FilterFor(reader, true).Apply(message); err != nil {
			b.Fatal(err)
		}
	}
}
