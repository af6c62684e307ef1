package connect

import (
	"bytes"
	"encoding/json"
	"reflect"
	"testing"
)

func FuzzAReplyPassesAsOneLineThatMeansTheSame(f *testing.F) {
	for _, raw := range []string{
		"{\n  \"jsonrpc\": \"2.0\", \"id\": 12345678901234567890,\r\n\"result\": {\"a\": \"\\n\xff\"}}\n",
		`[{"jsonrpc":"2.0","id":"\u0061","method":"ping"},{"jsonrpc":"2.0","method":"n"}]`,
		`{"jsonrpc":"2.0","id":null,"error":{"code":-32700}}`,
		`{"jsonrpc":"2.0","id":{},"method":"ping"}`,
		`{"id":1,"method":"ping","params":`,
		`[]`,
		`null`,
	} {
		f.Add([]byte(raw))
	}
	read := func(raw []byte) (v any, err error) {
		d := json.NewDecoder(bytes.NewReader(raw))
		d.UseNumber()
		err = d.Decode(&v)
		return v, err
	}
	f.Fuzz(func(t *testing.T, raw []byte) {
		if id := leadingID(raw); id != nil && !json.Valid(id) {
			t.Errorf("%q has the id %q", raw, id)
		}
		m, err := parseReply(raw)
		if err != nil {
			return
		}
		before, _ := read(bytes.TrimSpace(raw))
		if after, err := read(m.raw); err != nil ||
			bytes.ContainsAny(m.raw, "\r\n") ||
			!reflect.DeepEqual(before, after) {
			t.Errorf("%q passes as %q", raw, m.raw)
		}
		for _, p := range m.messages {
			if p.IsRequest() && !p.HasID() {
				t.Errorf("%q holds a request that nobody can answer", raw)
			}
		}
	})
}
