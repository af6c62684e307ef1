package mcpwire

import (
	"bytes"
	"encoding/base64"
	"net/http"
	"strings"
	"testing"
)

func FuzzARewrittenEventKeepsItsBounds(f *testing.F) {
	f.Add([]byte("event: message\r\nid: 1\r\n: note\r\ndata: old\r\n\r\n"), []byte(`{"a":1}`))
	f.Add([]byte("\ufeffdata\rretry: 5\r\r"), []byte("one\n\nevent: endpoint\r\rtwo"))
	f.Add([]byte("\n\ufeffdata: hidden\n\n"), []byte("shown"))
	f.Add([]byte("data: a\n\ufeffdata: hidden\n\n"), []byte("shown"))
	f.Fuzz(func(t *testing.T, raw, data []byte) {
		e := ParseEvent(raw)
		e.Data = data
		written := e.Bytes()
		if n, done := new(EventSplitter).Next(written); n != len(written) || !done {
			t.Fatalf("%q is not one event", written)
		}
		lines := bytes.FieldsFunc(data, func(r rune) bool { return r == '\r' || r == '\n' })
		if back := ParseEvent(written); back.Name != e.Name || !bytes.Equal(back.Data, bytes.Join(lines, []byte("\n"))) {
			t.Errorf("the event %q with %q reads back as %q with %q", e.Name, data, back.Name, back.Data)
		}
	})
}

func FuzzAHeaderAgreesOnlyWithItsName(f *testing.F) {
	f.Add("echo", "echo")
	f.Add("grüß", "=?base64?Z3LDvMOf?=")
	f.Add("=?base64?ZWNobw==?=", "=?base64?ZWNobw==?=")
	f.Add("", "=?base64?=")
	f.Fuzz(func(t *testing.T, name, header string) {
		agrees := func(value string) bool {
			return (&Call{Method: "tools/call", Name: Text{name, true}}).CheckHeaders(http.Header{"Mcp-Name": {value}}) == nil
		}
		encoded := "=?base64?" + base64.StdEncoding.EncodeToString([]byte(name)) + "?="
		if !agrees(encoded) || agrees(header) && header != name && header != encoded && !strings.ContainsAny(header, "\r\n") {
			t.Errorf("for %q, %q is refused or %q is taken", name, encoded, header)
		}
	})
}
