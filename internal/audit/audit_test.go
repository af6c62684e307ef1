package audit

import (
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// matches returns the sorted first groups of pattern in text.
func matches(pattern, text string) (found []string) {
	for _, m := range regexp.MustCompile(pattern).FindAllStringSubmatch(text, -1) {
		found = append(found, m[1])
	}
	slices.Sort(found)
	return found
}

func read(t *testing.T, names ...string) string {
	t.Helper()
	var all strings.Builder
	for _, name := range names {
		text, err := os.ReadFile(name)
		if err != nil {
			t.Fatal(err)
		}
		all.Write(text)
	}
	return all.String()
}

func TestEveryTypeIsListedAndDocumented(t *testing.T) {
	_, events, _ := strings.Cut(read(t, "../../docs/audit.md"), "\n## Events\n")
	events, _, _ = strings.Cut(events, "\n## ")
	_, anonymous, _ := strings.Cut(events, "\n### Anonymous events\n")
	const row = "(?m)^\\| `(\\w+)` \\|"
	for what, pair := range map[string][2][]string{
		"the constants":              {matches(`(?m)^\t[A-Z]\w+ += "(\w+)"`, read(t, "types.go")), Types},
		"the docs' events":           {matches(row, events), Types},
		"the docs' anonymous events": {matches(row, anonymous), Anonymous},
	} {
		if want := slices.Sorted(slices.Values(pair[1])); !slices.Equal(pair[0], want) {
			t.Errorf("%s are\n%v, want\n%v", what, pair[0], want)
		}
	}
}
