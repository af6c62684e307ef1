package offer

import (
	"strings"
	"testing"
)

func TestADescriptionIsCutBetweenWords(t *testing.T) {
	words := func(n int) string { return strings.TrimSpace(strings.Repeat("wörd ", n)) }
	for _, tt := range []struct{ description, brief, more string }{
		{"", "", ""},
		{"Add a\n note.  Then stop.", "Add a note. Then stop.", ""},
		{"Read a.txt. " + words(20), "Read a.txt.", words(20)},
		{words(20), words(14) + "…", words(6)},
		{words(200), words(14) + "…", words(120) + "…"},
		{strings.Repeat("字", 80), strings.Repeat("字", 72) + "…", strings.Repeat("字", 8)},
	} {
		if brief, more := splitDescription(tt.description); brief != tt.brief || more != tt.more {
			t.Errorf("%q: got %q and %q", tt.description, brief, more)
		}
	}
}
