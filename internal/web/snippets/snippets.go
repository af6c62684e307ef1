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
		command += "-- "
	}
	jsonName, jsonURL := jsonString(name), jsonString(url)
	return []Snippet{
		{"Claude Code", "a terminal", command + ShellWord(name) + " " + ShellWord(url)},
		{"VS Code", ".vscode/mcp.json", fmt.Sprintf(`{"servers": {%s: {"type": "http", "url": %s}}}`, jsonName, jsonURL)},
		{"Cursor", "~/.cursor/mcp.json", fmt.Sprintf(`{"mcpServers": {%s: {"url": %s}}}`, jsonName, jsonURL)},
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
