package snippets

import (
	"encoding/json"
	"slices"
	"strings"
	"testing"
)

// pasted returns what the guide with this id says to paste.
func pasted(name, url, id string) (texts []string) {
	for _, guide := range Guides(name, url) {
		for _, step := range guide.Steps {
			if guide.ID == id && step.Paste != "" {
				texts = append(texts, step.Paste)
			}
		}
	}
	return texts
}

func TestWhatEachGuideSaysToPaste(t *testing.T) {
	const url = "https://x.test/mcp"
	for id, want := range map[string]string{
		"claude-code": "claude mcp add --transport http files " + url,
		"claude":      url,
		"chatgpt":     url,
		"vs-code":     `{"servers": {"files": {"type": "http", "url": "` + url + `"}}}`,
		"cursor":      `{"mcpServers": {"files": {"url": "` + url + `"}}}`,
		"codex":       "codex mcp add files --url " + url + "\ncodex mcp login files",
		"stdio": "usher login " + url + "\n" +
			`{"mcpServers": {"files": {"command": "usher", "args": ["connect", "` + url + `"]}}}`,
	} {
		if got := strings.Join(pasted("files", url, id), "\n"); got != want {
			t.Errorf("%s: got %s", id, got)
		}
	}
	if got := pasted("-f", url+"?a&b", "codex")[0]; got != "codex mcp add mcp-f --url '"+url+"?a&b'" {
		t.Errorf("with an awkward name and URL: %s", got)
	}
}

func TestTheStdioEntryHoldsNameAndURLUnchanged(t *testing.T) {
	for _, c := range awkward {
		entry := pasted(c[0], c[1], "stdio")[1]
		var file map[string]map[string]struct{ Args []string }
		err := json.Unmarshal([]byte(entry), &file)
		if err != nil || !slices.Equal(file["mcpServers"][c[0]].Args, []string{"connect", c[1]}) {
			t.Errorf("%s: %v", entry, err)
		}
	}
}

func TestClaudeDesktopGoesThroughStdioWhereTheCloudCannotReach(t *testing.T) {
	for url, isPublic := range map[string]bool{
		"https://mcp.example/mcp":    true,
		"https://203.0.113.7/mcp":    true,
		"http://127.0.0.1:8080/mcp":  false,
		"https://localhost:8443/mcp": false,
		"https://10.1.2.3/mcp":       false,
	} {
		if got := pasted("files", url, "claude"); (got[0] == url) != isPublic {
			t.Errorf("%s: %q", url, got)
		}
	}
}
