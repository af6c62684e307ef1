package snippets

import (
	"encoding/json"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/internal/testenv"
)

var awkward = [][2]string{
	{"demo", "http://[::1]:8080/mcp"},
	{`it's "a" $HOME \ *`, "https://mcp.example/a?b=1&c=~;d#e"},
	{"", "https://mcp.example/é"},
	{"--help", "https://mcp.example/mcp"},
}

func TestOrdinaryValuesAreNotQuoted(t *testing.T) {
	const want = "claude mcp add --transport http demo http://127.0.0.1:8080/mcp"
	if got := For("demo", "http://127.0.0.1:8080/mcp")[0].Text; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestAShellPassesNameAndURLUnchanged(t *testing.T) {
	if _, err := exec.LookPath("sh"); err != nil {
		testenv.Skip(t, "a POSIX shell")
	}
	for _, c := range awkward {
		script := `claude() { printf '%s\n' "$@"; }; ` + For(c[0], c[1])[0].Text
		out, err := exec.Command("sh", "-c", script).Output()
		want := []string{"mcp", "add", "--transport", "http", c[0], c[1], ""}
		if c[0] == "--help" {
			want = slices.Insert(want, 4, "--")
		}
		if got := strings.Split(string(out), "\n"); err != nil || !slices.Equal(got, want) {
			t.Errorf("got %q, %v; want %q", got, err, want)
		}
	}
}

func TestJSONHoldsNameAndURLUnchanged(t *testing.T) {
	for _, c := range awkward {
		for i, key := range map[int]string{1: "servers", 2: "mcpServers"} {
			snippet := For(c[0], c[1])[i]
			var file map[string]map[string]struct{ URL string }
			if err := json.Unmarshal([]byte(snippet.Text), &file); err != nil || file[key][c[0]].URL != c[1] {
				t.Errorf("%s: %s: %v", snippet.Host, snippet.Text, err)
			}
		}
	}
}
