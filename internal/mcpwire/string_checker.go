package mcpwire

import "strings"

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
