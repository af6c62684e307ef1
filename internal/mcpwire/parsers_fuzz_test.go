package mcpwire

import (
	"bytes"
	"encoding/base64"
	"io"
	"net/http"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/go-json-experiment/json/jsontext"
	"golang.org/x/net/http/httpguts"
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
		if back := ParseEvent(written); back.Name != e.Name ||
			!bytes.Equal(back.Data, bytes.Join(lines, []byte("\n"))) {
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
			return (&Call{Head: Head{Method: "tools/call"}, Name: Text{name, true}}).
				CheckHeaders(http.Header{"Mcp-Name": {value}}) == nil
		}
		encoded := "=?base64?" + base64.StdEncoding.EncodeToString([]byte(name)) + "?="
		if !agrees(encoded) ||
			agrees(header) && header != name && header != encoded && !strings.ContainsAny(header, "\r\n") {
			t.Errorf("for %q, %q is refused or %q is taken", name, encoded, header)
		}
	})
}

func FuzzAStreamReadsAlikeInAnyPieces(f *testing.F) {
	for _, stream := range []string{
		"id: 1\r\nretry: 20\r\ndata: a\r\ndata: b\r\n\r\n: note\n\nevent: endpoint\rdata: /x\r\rdata: cut",
		"\ufeffdata:a\n\n",
		"id: \x00\nretry: -1\n\n",
		"data: a\r\n\r\n\ufeffdata: b\n\n",
	} {
		f.Add(stream)
	}
	f.Fuzz(func(t *testing.T, stream string) {
		all := func(r io.Reader) (seen []string) {
			e := NewEventReader(32 << 20).From(r)
			for event, err := e.Next(); err == nil; event, err = e.Next() {
				seen = append(seen, event.Name, string(event.Data))
			}
			if !httpguts.ValidHeaderFieldValue(e.LastID) || e.Retry < 0 {
				t.Errorf("%q leaves the id %q and the pause %v", stream, e.LastID, e.Retry)
			}
			return append(seen, e.LastID, e.Retry.String())
		}
		if whole, pieces := all(strings.NewReader(stream)),
			all(iotest.OneByteReader(strings.NewReader(stream))); !slices.Equal(whole, pieces) {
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
		if back, decoded := DecodeHeader(strings.TrimSpace(value)); !ok || !decoded || back != s ||
			!httpguts.ValidHeaderFieldValue(value) {
			t.Errorf("%q travels as %q, and arrives as %q", s, value, back)
		}
	})
}
