package approval

import (
	"fmt"
	"regexp"
	"strings"
	"unicode"
	"unicode/utf16"

	"github.com/usher-mcp/usher/internal/mcpwire"
)

// A caller chooses the text that an approver reads. This file makes it look like what it is.

// Readable returns JSON indented, with an escape for each character that would not be seen or would move others.
// It stays JSON with the same meaning.
func Readable(value []byte) (string, error) {
	indented, err := mcpwire.Indent(value)
	return escape(string(indented), isInvisible), err
}

// ASCII returns text with an escape for each character besides line breaks and printable ASCII,
// so that no letter can pass for another.
func ASCII(text string) string {
	return escape(text, func(r rune) bool { return r != '\n' && (r < ' ' || r > '~') })
}

// ToolName is ASCII for a tool's name. It escapes spaces too, which a page would drop and a table take for a column.
func ToolName(name string) string {
	return escape(name, func(r rune) bool { return r <= ' ' || r > '~' })
}

// isInvisible is also true of spaces other than ASCII's, and of the letters and marks that fonts draw as nothing.
func isInvisible(r rune) bool {
	const blankBraille, nullNotehead = 0x2800, 0x1D159
	if r == '\n' {
		return false
	}
	return !unicode.IsPrint(r) || r == blankBraille || r == nullNotehead ||
		unicode.In(r, unicode.Other_Default_Ignorable_Code_Point, unicode.Variation_Selector)
}

func escape(text string, needsEscape func(rune) bool) string {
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

var namesCredential = regexp.MustCompile(`(?i)auth|cookie|credential|key|passw|secret|token`)

// String writes p in ASCII for an approver, who must not learn the caller's own credential for the server.
func (p Passed) String() string {
	if namesCredential.MatchString(p.Where) {
		return p.Where + ": (hidden, since it may be a credential)"
	}
	return fmt.Sprintf("%s: %+q", p.Where, p.Value)
}
