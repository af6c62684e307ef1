package mcpwire

import (
	"bytes"
	"strings"
	"testing"
)

func TestUsualLengthStopsAtEachSpecialByteAndNoOther(t *testing.T) {
	const size = 24
	for _, filler := range []byte{' ', '!', '#', ']', 0x7f, 0x80, 0xff} {
		for b := range 256 {
			for at := range size {
				text := bytes.Repeat([]byte{filler}, size+1)
				text[at] = byte(b)
				want := size
				if b < ' ' || b == '"' || b == '\\' {
					want = at
				}
				if got := usualLength(text); got != want {
					t.Fatalf("%q: got %d, want %d", text, got, want)
				}
			}
		}
	}
}

func TestUsualLengthSkipsShortEscapesAndNoOthers(t *testing.T) {
	for b := range 256 {
		for at := range 16 {
			text := strings.Repeat("x", at) + `\` + string([]byte{byte(b)}) + `x"` + strings.Repeat("x", 9)
			want := at
			if strings.IndexByte(`"\/bfnrt`, byte(b)) >= 0 {
				want = at + len(`\nx`)
			}
			if got := usualLength([]byte(text)); got != want {
				t.Fatalf("%q: got %d, want %d", text, got, want)
			}
		}
	}
}
