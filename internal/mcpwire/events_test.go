package mcpwire

import (
	"slices"
	"strings"
	"testing"
)

func FuzzEventsEndWhereverTheStreamIsCut(f *testing.F) {
	for _, stream := range []string{
		"data: a\n\nid: 1\ndata: b\ndata: c\n\n",
		"data: a\r\n\r\ndata: b\r\n\r\n",
		"data: a\r\rdata: b\r\n\n: c\n",
		"\n\r\n\r",
	} {
		for size := range uint8(4) {
			f.Add(stream, size)
		}
	}
	f.Fuzz(func(t *testing.T, stream string, size uint8) {
		var want, got []string
		var lines []string
		all := strings.Split(strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(stream), "\n")
		for _, line := range all[:len(all)-1] {
			if line != "" {
				lines = append(lines, line)
			} else {
				want, lines = append(want, strings.Join(lines, "\n")), nil
			}
		}
		var splitter EventSplitter
		var held []byte
		for chunk := range slices.Chunk([]byte(stream), int(size)+1) {
			for len(chunk) > 0 {
				n, done := splitter.Next(chunk)
				if held, chunk = append(held, chunk[:n]...), chunk[n:]; done {
					got, held = append(got, strings.Join(
						strings.FieldsFunc(string(held), func(r rune) bool { return r == '\r' || r == '\n' }), "\n",
					)), nil
				}
			}
		}
		if !slices.Equal(got, want) {
			t.Fatalf("got %q, want %q", got, want)
		}
	})
}

func TestAChangedEventKeepsItsOtherLines(t *testing.T) {
	e := ParseEvent([]byte("event: message\r\nid: 4\r\ndata:{\r\nretry: 10\r\ndata: }\r\n\r\n"))
	if e.Name != "message" || string(e.Data) != "{\n}" {
		t.Fatalf("read %+v", e)
	}
	e.Data = []byte("1\n2")
	if got := string(e.Bytes()); got != "event: message\nid: 4\nretry: 10\ndata: 1\ndata: 2\n\n" {
		t.Errorf("wrote %q", got)
	}
}
