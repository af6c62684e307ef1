package mcpwire

import (
	"bytes"
	"net/http"
	"strings"
	"testing"

	"github.com/go-json-experiment/json"
)

func callWithParams(params string) []byte {
	return []byte(`{"jsonrpc":"2.0","id":1,"method":"tools/call","params":{"name":"t",` + params + `}}`)
}

var excerpts = map[string]string{
	`"other":1`:                ``,
	`"arguments":[]`:           ``,
	`"arguments":{"secret":1}`: ``,
	`"arguments":{"secret":1,"path":"\u002f"}`: `{"path":"/"}`,
	"\"arguments\":{\"path\":[ 1,\n null ]}":   `{"path":[1,null]}`,
	`"arguments":{"path":1e999}`:               `{"path":"1e999"}`,
	`"arguments":{"o":{"m":true,"secret":1}}`:  `{"o.m":true}`,
	`"arguments":{"o":[{"m":1},{},{"m":2}]}`:   `{"o.m":[1,2]}`,

	`"arguments":["/a"]`:                    `{"*warning":"the arguments are not an object"}`,
	`"arguments":{"o":"{\"m\":1}"}`:         `{"*warning":"what should hold o.m is not an object"}`,
	`"arguments":{"path":"/a","Path":"/b"}`: `{"path":"/a","*warning":"a server could take \"Path\" for path"}`,
	`"arguments":{"path.token":"secret"}`:   `{"*warning":"a server could take \"path.token\" for path"}`,
	`"arguments":{"O":{"m":2,"secret":1}}`:  `{"*warning":"a server could take \"O\" for o.m"}`,
	`"arguments":{"o.m":2,"o":{"m":1}}`:     `{"o.m":1,"*warning":"a server could take \"o.m\" for o.m"}`,
	`"arguments":{"__proto__":{"path":2}}`:  `{"*warning":"a server could take \"__proto__\" for path"}`,

	`"arguments":{"path":"/a"},"Arguments":{"path":"/b"}`: `{"path":"/a",` +
		`"*warning":"Invalid request: a server could mistake the member \"Arguments\" for \"arguments\""}`,
	`"arguments":{"path":"` + strings.Repeat("é", 999) + `"}`: `{"path":"` + strings.Repeat("é", 224) + `…"}`,
}

func TestExcerptOfArguments(t *testing.T) {
	for params, want := range excerpts {
		call, err := Read(callWithParams(params))
		if err != nil {
			t.Fatal(params, err)
		}
		if got := call.ExcerptOfArguments([]string{"path", "o.m"}, nil, nil); string(got) != want {
			t.Errorf("%s\n got %s\nwant %s", params, got, want)
		}
	}
}

func TestAnExcerptWarnsOfAHeaderThatDiffers(t *testing.T) {
	call, _ := Read(callWithParams(`"arguments":{"path":"/a"}`))
	for value, warns := range map[string]bool{"/a": false, "/b": true} {
		got := call.ExcerptOfArguments([]string{"path"}, http.Header{"Mcp-Param-Path": {value}}, nil)
		if bytes.Contains(got, []byte(warningKey)) != warns {
			t.Errorf("with the header %s: %s", value, got)
		}
	}
}

func FuzzAnExcerptIsOneSmallObject(f *testing.F) {
	for params := range excerpts {
		f.Add(params)
	}
	f.Add(`"arguments":{"path":"` + strings.Repeat(`\u0000`, 999) + `"}`)
	f.Fuzz(func(t *testing.T, params string) {
		call, _ := Read(callWithParams(params)) // a malformed call is audited too
		got := call.ExcerptOfArguments([]string{"path", "Path", "o.m", "o"}, nil, nil)
		if got == nil {
			return
		}
		var members map[string]any
		if err := json.Unmarshal(got, &members); err != nil || bytes.ContainsAny(got, "\r\n") || len(got) > 8<<10 {
			t.Errorf("got %s, %v", got, err)
		}
	})
}

func TestTraceID(t *testing.T) {
	const id = "0af7651916cd43dd8448eb211c80319c"
	const valid = "00-" + id + "-00f067aa0ba902b7-01"
	other := strings.Replace(valid, "0af7", "1111", 1)
	for _, c := range []struct {
		header     []string
		meta, want string
	}{
		{header: []string{valid}, want: id},
		{header: []string{other}, meta: valid, want: id},
		{header: []string{valid}, meta: "junk", want: id},
		{meta: "01" + valid[2:] + "-later", want: id},
		{header: []string{valid, other}},
		{meta: valid + "-more"},
		{meta: valid + "0"},
		{meta: "ff" + valid[2:]},
		{meta: strings.ToUpper(valid)},
		{meta: strings.Replace(valid, id, strings.Repeat("0", 32), 1)},
		{meta: "00-" + id + "-0000000000000000-01"},
	} {
		body := callWithParams(`"arguments":{"traceparent":"` + other + `"},"_meta":{"traceparent":"` + c.meta + `"}`)
		call, _ := Read(body)
		if got := call.TraceID(http.Header{"Traceparent": c.header}, body); got != c.want {
			t.Errorf("%+v: got %q", c, got)
		}
	}
}
