package snippets

import (
	"slices"
	"strings"
	"testing"
)

func TestSnippetsWithAToken(t *testing.T) {
	var got []string
	for _, snippet := range WithToken("files", "https://x.test/mcp", "T") {
		got = append(got, snippet.Text)
		if strings.HasPrefix(snippet.Where, ".") {
			t.Errorf("%s: the token would go into a project's file, %s", snippet.Host, snippet.Where)
		}
	}
	got = append(got, WithToken("-f", "https://x.test/mcp", "T")[0].Text)
	want := []string{
		`claude mcp add --transport http files https://x.test/mcp --header 'Authorization: Bearer T'`,
		`{"servers": {"files": {"type": "http", "url": "https://x.test/mcp", ` +
			`"headers": {"Authorization": "Bearer T"}}}}`,
		`{"mcpServers": {"files": {"url": "https://x.test/mcp", "headers": {"Authorization": "Bearer T"}}}}`,
		`Authorization: Bearer T`,
		`claude mcp add --transport http --header 'Authorization: Bearer T' -- -f https://x.test/mcp`,
	}
	if !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
}
