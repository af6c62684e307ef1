package mcpwire

import (
	"encoding/json"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/modelcontextprotocol/go-sdk/jsonrpc"
	"github.com/modelcontextprotocol/go-sdk/mcp"
)

func request(rest string) string { return `{"jsonrpc":"2.0","id":7,` + rest + `}` }
func toolCall(params string) string {
	return request(`"method":"tools/call","params":{` + params + `}`)
}

var ambiguous = map[string]string{
	"another letter case":      toolCall(`"name":"a","Name":"b"`),
	"only another letter case": request(`"Method":"tools/call","result":{}`),
	"a long s":                 request(`"method":"tools/call","params":{"name":"a"},"paramſ":{"name":"b"}`),
	"a dotless i":              request(`"method":"resources/read","params":{"uri":"a","urı":"b"}`),
	"a separator":              toolCall(`"name":"a","na_me":"b"`),
	"a zero byte in a key":     toolCall(`"name\u0000x":"b","name":"a"`),
	"a zero byte in the name":  toolCall(`"name":"b\u0000a"`),
	"a duplicate":              toolCall(`"name":"a","name":"b"`),
	"an escaped duplicate":     toolCall(`"name":"a","n\u0061me":"b"`),
	"a duplicate argument":     toolCall(`"name":"a","arguments":{"x":1,"x":2}`),
	"a prototype":              request(`"result":{},"__proto__":{"method":"tools/call"}`),
	"another case in ref":      request(`"method":"completion/complete","params":{"ref":{"name":"a","NAME":"b"}}`),
	"another case in a filter": request(
		`"method":"subscriptions/listen","params":{"notifications":{"ResourceSubscriptions":["a"]}}`,
	),
	"a subscription not a list": request(
		`"method":"subscriptions/listen","params":{"notifications":{"resourceSubscriptions":"a"}}`,
	),
	"a nested subscription": request(
		`"method":"subscriptions/listen","params":{"notifications":{"resourceSubscriptions":[["a"]]}}`,
	),
	"invalid UTF-8":           toolCall("\"name\":\"a\xff\""),
	"a lone surrogate":        toolCall(`"name":"a\ud800"`),
	"a batch":                 "[" + toolCall(`"name":"a"`) + "]",
	"a second message":        toolCall(`"name":"a"`) + toolCall(`"name":"b"`),
	"a byte-order mark":       "\ufeff" + toolCall(`"name":"a"`),
	"a comment":               toolCall(`"name":"a"/*,"name":"b"*/`),
	"params by position":      request(`"method":"tools/call","params":["b"]`),
	"a method and a result":   request(`"method":"ping","result":{}`),
	"a method in a list":      request(`"method":["tools/call"]`),
	"params without a method": request(`"result":{},"params":{"name":"b"}`),
	"another version":         `{"jsonrpc":"1.0","id":1,"method":"ping"}`,
	"an object for an id":     `{"jsonrpc":"2.0","id":{},"method":"ping"}`,
	"deep nesting": toolCall(
		`"name":"a","arguments":` + strings.Repeat("[", MaxDepth) + strings.Repeat("]", MaxDepth),
	),
	"nothing": "",
	"half":    `{"jsonrpc":"2.0","id":7,"method":"tools/call","params":{"name":`,
}

var plain = []string{
	toolCall(`"arguments":{"Name":"x","name":{"__proto__":1}},"n\u0061me":"\u0061"`),
	request(`"params":{"name":"a"},"method":"tools\/call"`),
	request(`"method":"completion/complete","params":{"ref":{"type":"ref/prompt","name":"a"}}`),
	request(`"method":"subscriptions/listen","params":{"notifications":{"resourceSubscriptions":["a","b"]}}`),
	request(`"method":"resources/read","params":{"uri":"file:///a"}`),
	request(`"method":"tools/list","params":null`),
	request(`"result":{"name":"a"}`),
	` {"jsonrpc":"2.0","method":"notifications/initialized"}` + "\r\n",
}

func TestWhatParsersCouldReadDifferentlyIsRefused(t *testing.T) {
	for name, body := range ambiguous {
		if call, err := Read([]byte(body)); err == nil {
			t.Errorf("%s passed as %+v", name, call)
		}
	}
	for _, body := range plain {
		if _, err := Read([]byte(body)); err != nil {
			t.Errorf("%s: %v", body, err)
		}
	}
}

func FuzzEveryParserReadsTheSameCall(f *testing.F) {
	for _, body := range ambiguous {
		f.Add(body)
	}
	for _, body := range plain {
		f.Add(body)
	}
	f.Fuzz(func(t *testing.T, body string) {
		call, refusal := Read([]byte(body))
		if refusal != nil {
			if _, err := json.Marshal(refusal.For(call.ID)); err != nil {
				t.Fatalf("the refusal is not JSON: %v", err)
			}
			return
		}
		// encoding/json ignores letter case, takes the last duplicate, and leaves a field of another type empty.
		var std struct {
			Method string
			Params struct {
				Name, URI     string
				Ref           struct{ Type, Name, URI string }
				Notifications struct{ ResourceSubscriptions []string }
			}
		}
		_ = json.Unmarshal([]byte(body), &std)
		p := std.Params
		theirs := append(
			[]string{std.Method, p.Name, p.URI, p.Ref.Type, p.Ref.Name, p.Ref.URI},
			p.Notifications.ResourceSubscriptions...,
		)
		ours := append([]string{
			call.Method, call.Name.Value, call.URI.Value, call.RefType.Value, call.RefName.Value, call.RefURI.Value,
		}, call.Subscriptions...)
		if !slices.Equal(ours, theirs) {
			t.Fatalf("Read saw %q, encoding/json %q", ours, theirs)
		}

		message, err := jsonrpc.DecodeMessage([]byte(body))
		if err != nil {
			return // it runs nothing
		}
		req, ok := message.(*jsonrpc.Request)
		if ok != (call.Method != "") || ok && req.Method != call.Method {
			t.Fatalf("Read saw the method %q, the SDK %+v", call.Method, message)
		}
		var params mcp.CallToolParamsRaw
		if ok && json.Unmarshal(req.Params, &params) == nil && params.Name != call.Name.Value {
			t.Fatalf("Read saw the name %q, the SDK %q", call.Name.Value, params.Name)
		}
	})
}

func TestHeadersMustTellOfTheBodysCall(t *testing.T) {
	call, _ := Read([]byte(toolCall(`"name":"grüß","uri":"other"`)))
	for _, c := range []struct {
		header http.Header
		ok     bool
	}{
		{http.Header{}, true},
		{http.Header{"Mcp-Method": {"tools/call"}, "Mcp-Name": {"=?base64?Z3LDvMOf?="}}, true},
		{http.Header{"Mcp-Method": {"tools/list"}}, false},
		{http.Header{"Mcp-Method": {"tools/call", "ping"}}, false},
		{http.Header{"Mcp-Name": {"other"}}, false},
		{http.Header{"Mcp-Name": {"grüß", "other"}}, false},
		{http.Header{"Mcp-Name": {"=?base64?b3RoZXI=?="}}, false},
		{http.Header{"Mcp-Name": {"=?base64?Z3LDvMOf!?="}}, false},
	} {
		if err := call.CheckHeaders(c.header); (err == nil) != c.ok {
			t.Errorf("%v: %v", c.header, err)
		}
	}
}

func TestWithNameChangesOnlyTheNameInParams(t *testing.T) {
	const start = `{"jsonrpc":"2.0","id":1,"method":"tools/call","params":`
	for _, c := range []struct{ params, name, want string }{
		{`{"name":"a_b"}`, "b", `{"name":"b"}`},
		{`{"name" : 	"\u0061_b" }`, "b", `{"name" : 	"b" }`},
		{`{"n\u0061me":": a"}`, `"\`, `{"n\u0061me":"\"\\"}`},
		{`{"arguments":{"name":"x"},"name":"a_b"}`, "longer", `{"arguments":{"name":"x"},"name":"longer"}`},
		{`{"name":"a_b","ref":{"name":"x"}}`, "b", `{"name":"b","ref":{"name":"x"}}`},
	} {
		body := []byte(start + c.params + "}")
		call, err := Read(body)
		if err != nil {
			t.Fatalf("%s: %v", c.params, err)
		}
		if got := string(call.WithName(body, c.name)); got != start+c.want+"}" {
			t.Errorf("%s: got %s, want the params %s", c.params, got, c.want)
		}
	}
}
