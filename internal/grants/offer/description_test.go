package offer

import (
	"strings"
	"testing"
)

func TestADescriptionIsCutBetweenWords(t *testing.T) {
	words := func(n int) string { return strings.TrimSpace(strings.Repeat("wörd ", n)) }
	for _, tt := range []struct{ description, brief, full string }{
		{"", "", ""},
		{"Add a\n note.  Then stop.", "Add a note. Then stop.", ""},
		{"Read a.txt. " + words(20), "Read a.txt.", "Read a.txt. " + words(20)},
		{words(20), words(14) + "…", words(20)},
		{words(200), words(14) + "…", words(140) + "…"},
		{strings.Repeat("字", 80), strings.Repeat("字", 72) + "…", strings.Repeat("字", 80)},
	} {
		if brief, full := briefAndFull(tt.description); brief != tt.brief || full != tt.full {
			t.Errorf("%q: got %q and %q", tt.description, brief, full)
		}
	}
}
