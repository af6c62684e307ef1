package mcpwire

import (
	"bytes"
	"testing"
)

func TestPlainLengthStopsAtEachSpecialByteAndNoOther(t *testing.T) {
	const size = 24
	for _, filler := range []byte{' ', '!', '#', ']', 0x7f, 0x80, 0xff} {
		for b := range 256 {
			for at := range size {
				text := bytes.Repeat([]byte{filler}, size)
				text[at] = byte(b)
				want := size
				if b < ' ' || b == '"' || b == '\\' {
					want = at
				}
				if got := plainLength(text); got != want {
					t.Fatalf("%q: got %d, want %d", text, got, want)
				}
			}
		}
	}
}
