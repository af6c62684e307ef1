// Package snippets says what to paste into an MCP host to connect it to a server.
package snippets

import (
	"encoding/json"
	"fmt"
	"regexp"
	"strings"
)

// Snippet is the set-up for one host.
type Snippet struct {
	Host  string // the program, such as "Cursor"
	Where string // where Text goes; reads on from "in", as in "in a terminal"
	Text  string // one command for a POSIX shell, or one line of JSON
}

// For returns the snippets that add the server at url under the given name.
func For(name, url string) []Snippet {
	command := "claude mcp add --transport http "
	if strings.HasPrefix(name, "-") {
		command += "-- " // or else the name would be taken for a flag
	}
	command += ShellWord(name) + " " + ShellWord(url)

	jsonName := jsonString(name)
	jsonURL := jsonString(url)
	vsCode := fmt.Sprintf(`{"servers": {%s: {"type": "http", "url": %s}}}`, jsonName, jsonURL)
	cursor := fmt.Sprintf(`{"mcpServers": {%s: {"url": %s}}}`, jsonName, jsonURL)
	return []Snippet{
		{Host: "Claude Code", Where: "a terminal", Text: command},
		{Host: "VS Code", Where: ".vscode/mcp.json", Text: vsCode},
		{Host: "Cursor", Where: "~/.cursor/mcp.json", Text: cursor},
	}
}

var plainWord = regexp.MustCompile(`^[A-Za-z0-9_./:@-]+$`)

// ShellWord quotes s, if need be, as one word for a POSIX shell.
func ShellWord(s string) string {
	if plainWord.MatchString(s) {
		return s
	}
	return "'" + strings.ReplaceAll(s, "'", `'\''`) + "'"
}

func jsonString(s string) []byte {
	b, _ := json.Marshal(s) // every string encodes
	return b
}
