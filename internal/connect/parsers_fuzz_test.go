package connect

import (
	"bytes"
	"encoding/json"
	"io"
	"reflect"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/go-json-experiment/json/jsontext"
	"golang.org/x/net/http/httpguts"

	"github.com/usher-mcp/usher/internal/mcpwire"
)

func FuzzAReplyPassesAsOneLineThatMeansTheSame(f *testing.F) {
	for _, raw := range []string{
		"{\n  \"jsonrpc\": \"2.0\", \"id\": 12345678901234567890,\r\n\"result\": {\"a\": \"\\n\xff\"}}\n", `[{"jsonrpc":"2.0","id":"\u0061","method":"ping"},{"jsonrpc":"2.0","method":"n"}]`,
		`{"jsonrpc":"2.0","id":null,"error":{"code":-32700}}`, `{"jsonrpc":"2.0","id":{},"method":"ping"}`, `{"id":1,"method":"ping","params":`, `[]`, `null`,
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
		if after, err := read(m.raw); err != nil || bytes.ContainsAny(m.raw, "\r\n") || !reflect.DeepEqual(before, after) {
			t.Errorf("%q passes as %q", raw, m.raw)
		}
		for _, p := range m.parts {
			if p.isRequest() && !p.hasID() {
				t.Errorf("%q holds a request that nobody can answer", raw)
			}
		}
	})
}

func FuzzAStreamReadsAlikeInAnyPieces(f *testing.F) {
	for _, stream := range []string{"id: 1\r\nretry: 20\r\ndata: a\r\ndata: b\r\n\r\n: note\n\nevent: endpoint\rdata: /x\r\rdata: cut", "\ufeffdata:a\n\n", "id: \x00\nretry: -1\n\n", "data: a\r\n\r\n\ufeffdata: b\n\n"} {
		f.Add(stream)
	}
	f.Fuzz(func(t *testing.T, stream string) {
		all := func(r io.Reader) (seen []string) {
			e := newEvents().from(r)
			for event, err := e.next(); err == nil; event, err = e.next() {
				seen = append(seen, event.Name, string(event.Data))
			}
			if !httpguts.ValidHeaderFieldValue(e.lastID) || e.retry < 0 {
				t.Errorf("%q leaves the id %q and the pause %v", stream, e.lastID, e.retry)
			}
			return append(seen, e.lastID, e.retry.String())
		}
		if whole, pieces := all(strings.NewReader(stream)), all(iotest.OneByteReader(strings.NewReader(stream))); !slices.Equal(whole, pieces) {
			t.Errorf("%q reads as %q, but byte by byte as %q", stream, whole, pieces)
		}
	})
}

func FuzzAnArgumentSurvivesItsHeader(f *testing.F) {
	for _, s := range []string{"plain", " padded ", "a\r\nb: c", "grüß", "=?base64?YQ==?=", "=?base64?=", ""} {
		f.Add(s)
	}
	f.Fuzz(func(t *testing.T, s string) {
		quoted, err := jsontext.AppendQuote(nil, s)
		if err != nil {
			return
		}
		value, ok := headerValue(quoted)
		if back, decoded := mcpwire.DecodeHeader(strings.TrimSpace(value)); !ok || !decoded || back != s || !httpguts.ValidHeaderFieldValue(value) {
			t.Errorf("%q travels as %q, and arrives as %q", s, value, back)
		}
	})
}
