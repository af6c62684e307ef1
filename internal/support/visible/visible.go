// Package visible makes text that somebody else has chosen look like what it is, to a person who must judge it.
package visible

import (
	"fmt"
	"strings"
	"unicode"
	"unicode/utf16"
)

// Line writes the characters that show nothing, that reorder text or that break a line as JSON's escapes.
// A model reads them all the same.
func Line(text string) string { return Escape(text, isInvisible) }

// Lines is Line for text whose line breaks stay.
func Lines(text string) string {
	return Escape(text, func(r rune) bool { return r != '\n' && isInvisible(r) })
}

// isInvisible is also true of spaces other than ASCII's, and of the letters and marks that fonts draw as nothing.
func isInvisible(r rune) bool {
	const blankBraille, nullNotehead = 0x2800, 0x1D159
	return !unicode.IsPrint(r) || r == blankBraille || r == nullNotehead ||
		unicode.In(r, unicode.Other_Default_Ignorable_Code_Point, unicode.Variation_Selector)
}

// Escape writes each character for which needsEscape is true as JSON's escape.
func Escape(text string, needsEscape func(rune) bool) string {
	var b strings.Builder
	for _, r := range text {
		if !needsEscape(r) {
			b.WriteRune(r)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			fmt.Fprintf(&b, `\u%04x`, unit)
		}
	}
	return b.String()
}
