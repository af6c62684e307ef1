package mcpwire

import (
	"encoding/binary"
	"math/bits"
	"strings"
)

// stringChecker follows a JSON string that passes by in pieces, and checks its syntax. The zero value is outside one.
type stringChecker struct {
	inString  bool
	escaped   bool // the last byte was the backslash of an escape
	hexDigits int  // that a \u still lacks
}

// check returns how much of p belongs to the current string, with its closing quote. An error leaves s as it was.
func (s *stringChecker) check(p []byte) (n int, _ error) {
	next := *s
	for ; next.inString && n < len(p); n++ {
		if !next.escaped && next.hexDigits == 0 {
			n += usualLength(p[n : len(p)-1])
		}
		switch b := p[n]; {
		case next.escaped || next.hexDigits > 0:
			if err := next.continueEscape(b); err != nil {
				return 0, err
			}
		case b == '\\':
			next.escaped = true
		case b == '"':
			next.inString = false
		case b < ' ':
			return 0, ErrNotJSON
		}
	}
	*s = next
	return n, nil
}

func (s *stringChecker) continueEscape(b byte) error {
	allowed := `"\/bfnrtu`
	switch {
	case !s.escaped:
		allowed = "0123456789abcdefABCDEF"
		s.hexDigits--
	case b == 'u':
		s.hexDigits = 4
	}
	s.escaped = false
	if strings.IndexByte(allowed, b) < 0 {
		return ErrNotJSON
	}
	return nil
}

// ending returns what closes the current string.
func (s *stringChecker) ending() string {
	if s.escaped {
		return `\"`
	}
	return strings.Repeat("0", s.hexDigits) + `"`
}

// isShortEscape tells the bytes that make a whole escape with the backslash before them.
var isShortEscape = [256]bool{'"': true, '\\': true, '/': true, 'b': true, 'f': true, 'n': true, 'r': true, 't': true}

// usualLength returns how many bytes can be skipped, since they are plain characters and short escapes.
// It looks at eight at a time, and may leave out some at the end of p.
func usualLength(p []byte) int {
	rest := p
	for len(rest) > 8 {
		found := specialBytes(binary.LittleEndian.Uint64(rest))
		if found == 0 {
			rest = rest[8:]
			continue
		}
		rest = rest[bits.TrailingZeros64(found)/8:]
		if rest[0] != '\\' || !isShortEscape[rest[1]] {
			break
		}
		rest = rest[2:]
	}
	return len(p) - len(rest)
}

// specialBytes sets the high bit of the first byte of word that is a quote, a backslash or a control character,
// and of none before it.
func specialBytes(word uint64) uint64 {
	const eachByte = 0x0101010101010101
	// Flipping bit 1 makes the quote 0x20, just above the control characters, which stay below that.
	quotesAndControls := (word ^ 0x02*eachByte) - 0x21*eachByte
	backslashes := (word ^ '\\'*eachByte) - eachByte
	return (quotesAndControls | backslashes) &^ word & (0x80 * eachByte)
}
