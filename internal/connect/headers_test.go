package connect

import (
	"net/http"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/usher-mcp/usher/internal/mcpwire"
)

func TestModernHeadersRepeatTheBody(t *testing.T) {
	t.Parallel()
	seen := make(chan http.Header, 1)
	h := start(t, Options{}, func(v visit) { seen <- v.Header; v.answer("{}") })
	for _, c := range []struct{ method, params, name string }{
		{"tools/list", `"name":"x"`, ""},
		{"tools/call", `"name":"a b"`, "a b"},
		{"tools/call", `"name":" padded "`, "=?base64?IHBhZGRlZCA=?="},
		{"tools/call", `"name":"=?base64?literal?="`, "=?base64?PT9iYXNlNjQ/bGl0ZXJhbD89?="},
		{"prompts/get", `"name":"line1\nline2"`, "=?base64?bGluZTEKbGluZTI=?="},
		{"resources/read", `"uri":"Hello, 世界"`, "=?base64?SGVsbG8sIOS4lueVjA==?="},
		{"tasks/get", `"taskId":"t"`, "t"},
	} {
		h.send(request(1, c.method, c.params+","+meta))
		h.want(response(1, "{}"))
		if got := next(t, seen); got.Get(mcpwire.HeaderVersion) != "2026-07-28" ||
			got.Get("Mcp-Method") != c.method ||
			got.Get("Mcp-Name") != c.name {
			t.Errorf("%s %s has the headers %v", c.method, c.params, got)
		}
	}
}

func TestMismatchIsMendedFromTheListOfTools(t *testing.T) {
	t.Parallel()
	var calls atomic.Int32
	h := start(t, Options{}, func(v visit) {
		switch {
		case v.op == mcpwire.MethodListTools && !strings.Contains(v.body, `"cursor":"2"`):
			v.answer(`{"tools":[],"nextCursor":"2"}`)
		case v.op == mcpwire.MethodListTools:
			v.answer(`{"tools":[{"name":"t",` +
				`"inputSchema":{"properties":{"a":{"properties":{"b":{"type":"integer","x-mcp-header":"B"}}}}}}]}`)
		case calls.Add(1) > 0 && v.Header.Get("Mcp-Param-B") == "420":
			v.answer("{}")
		default:
			v.reply(http.StatusBadRequest, mcpwire.TypeJSON,
				`{"jsonrpc":"2.0","id":`+v.id+`,"error":{"code":-32020,"message":"mismatch"}}`)
		}
	})
	h.send(request(1, mcpwire.MethodCallTool, `"name":"t","arguments":{"a":{"b":4.2e2}},`+meta))
	h.want(response(1, "{}"))
	h.send(request(2, mcpwire.MethodCallTool, `"name":"t","arguments":{"a":{"b":null}},`+meta))
	h.want(`"id":2,"error":{"code":-32020`)
	if h.finish(); calls.Load() != 3 {
		t.Errorf("%d calls, want 3", calls.Load())
	}
}

func TestToolsWithInvalidAnnotationsAreLeftOut(t *testing.T) {
	t.Parallel()
	const marked = `{"type":"string","x-mcp-header":"A"}`
	const valid = `{"name":"ok", "inputSchema":{"default":` + marked +
		`,"properties":{"x-mcp-header":true,"a":{"type":["null","string"],"x-mcp-header":"A"}}}}`
	list := valid
	for _, schema := range []string{
		marked,
		`{"properties":{"a":{"type":"number","x-mcp-header":"A"}}}`,
		`{"properties":{"a":{"items":` + marked + `}}}`,
		`{"anyOf":[{"properties":{"a":` + marked + `}}]}`,
		`{"$defs":{"a":` + marked + `}}`,
	} {
		list += `,{"name":"bad","inputSchema":` + schema + `}`
	}
	h := start(t, Options{}, func(v visit) { v.answer(`{"tools":[` + list + `],"ttlMs":1}`) })
	h.send(request(1, mcpwire.MethodListTools, meta))
	h.want(response(1, `{"tools":[`+valid+`],"ttlMs":1}`))
	h.send(request(2, mcpwire.MethodListTools, "")) // earlier revisions know no such annotation
	h.want(list)
}
