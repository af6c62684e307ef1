package visible

import (
	"strings"
	"unicode/utf8"
)

// Shorten returns text on one line, with at most maxRunes characters and then "…" if that is not all.
// It cuts between words. Only a first word that is too long is cut, as in a script without spaces.
func Shorten(text string, maxRunes int) string {
	var kept []string
	length := -1 // the first word has no space before it
	for word := range strings.FieldsSeq(text) {
		length += 1 + utf8.RuneCountInString(word)
		switch {
		case length <= maxRunes:
			kept = append(kept, word)
		case len(kept) == 0:
			return string([]rune(word)[:maxRunes]) + "…"
		default:
			return strings.TrimRight(strings.Join(kept, " "), ".,;:") + "…"
		}
	}
	return strings.Join(kept, " ")
}
