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
			n += plainLength(p[n : len(p)-1])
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

// plainLength returns how many bytes can be skipped, since none is a quote, a backslash or a control character.
// It looks at eight at a time, and leaves out any at the end of p that are fewer.
func plainLength(p []byte) (n int) {
	const eachByte = 0x0101010101010101
	// below sets the high bit of the first byte of word that is less than limit, and of none before it.
	below := func(word, limit uint64) uint64 { return (word - limit*eachByte) &^ word & (0x80 * eachByte) }
	for ; len(p)-n >= 8; n += 8 {
		word := binary.LittleEndian.Uint64(p[n:])
		found := below(word, ' ') | below(word^('"'*eachByte), 1) | below(word^('\\'*eachByte), 1)
		if found != 0 {
			return n + bits.TrailingZeros64(found)/8
		}
	}
	return n
}
