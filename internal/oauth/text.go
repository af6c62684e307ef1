package oauth

import (
	"slices"
	"strings"
	"unicode"
)

// Printable shortens s and keeps it to the characters that RFC 6749 §5.2
// allows in error_description, which are also safe in a quoted header value.
func Printable(s string) string {
	s = strings.Map(func(r rune) rune {
		switch {
		case r == '"':
			return '\''
		case r < ' ' || r > '~' || r == '\\':
			return '?'
		}
		return r
	}, s)
	const maxLength = 400
	if len(s) > maxLength {
		return s[:maxLength] + "..."
	}
	return s
}

// DisplayName makes a name that somebody else chose fit to show: one line, at
// most 100 characters, and nothing invisible that could reorder the text around it.
func DisplayName(name string) string {
	const maxLength = 100
	oneLine := strings.Join(strings.Fields(name), " ")
	visible := slices.DeleteFunc([]rune(oneLine), func(r rune) bool { return !unicode.IsPrint(r) })
	return string(visible[:min(len(visible), maxLength)])
}
