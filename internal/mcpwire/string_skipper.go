package mcpwire

import "bytes"

// stringSkipper follows a JSON string that passes by in pieces. It jumps from quote to quote, because nearly all of
// a large result is in strings. The zero value is outside a string.
type stringSkipper struct {
	inString bool
	escaped  bool // the last byte was the backslash of an escape
}

// skip returns how much of p belongs to the current string, with its closing quote.
func (s *stringSkipper) skip(p []byte) (n int) {
	for s.inString && n < len(p) {
		if s.escaped {
			s.escaped = false
			n++
			continue
		}
		length := bytes.IndexByte(p[n:], '"')
		if length < 0 {
			s.escaped = endsInEscape(p[n:])
			return len(p)
		}
		s.inString = endsInEscape(p[n : n+length])
		n += length + 1
	}
	return n
}

// endsInEscape reports whether a byte that follows text is escaped.
func endsInEscape(text []byte) bool {
	backslashes := len(text) - len(bytes.TrimRight(text, `\`))
	return backslashes%2 == 1
}
