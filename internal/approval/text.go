package approval

import (
	"fmt"
	"regexp"

	"github.com/usher-mcp/usher/internal/mcpwire"
	"github.com/usher-mcp/usher/internal/support/visible"
)

// A caller chooses the text that an approver reads. This file makes it look like what it is.

// Readable returns JSON indented, with an escape for each character that would not be seen or would move others.
// It stays JSON with the same meaning.
func Readable(value []byte) (string, error) {
	indented, err := mcpwire.Indent(value)
	return visible.Lines(string(indented)), err
}

// ASCII returns text with an escape for each character besides line breaks and printable ASCII,
// so that no letter can pass for another.
func ASCII(text string) string {
	return visible.Escape(text, func(r rune) bool { return r != '\n' && (r < ' ' || r > '~') })
}

// ToolName is ASCII for a tool's name. It escapes spaces too, which a page would drop and a table take for a column.
func ToolName(name string) string {
	return visible.Escape(name, func(r rune) bool { return r <= ' ' || r > '~' })
}

var namesCredential = regexp.MustCompile(`(?i)auth|cookie|credential|key|passw|secret|token`)

// String writes p in ASCII for an approver, who must not learn the caller's own credential for the server.
func (p Passed) String() string {
	if namesCredential.MatchString(p.Where) {
		return p.Where + ": (hidden, since it may be a credential)"
	}
	return fmt.Sprintf("%s: %+q", p.Where, p.Value)
}
