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
	Text  string // one command for a POSIX shell, one line of JSON, or a header
}

const vsCodeUserFile = `the file that "MCP: Open User Configuration" opens`

// For returns the snippets that add the server at url under the given name.
func For(name, url string) []Snippet { return forHosts(name, url, "") }

// WithToken is For with a fixed bearer token. The last snippet is the header alone, for any other program.
func WithToken(name, url, token string) []Snippet {
	credentials := "Bearer " + token
	other := Snippet{Host: "Any other program", Where: "each request to " + url, Text: "Authorization: " + credentials}
	return append(forHosts(name, url, credentials), other)
}

// forHosts is For with the value of an Authorization header, unless that is empty.
func forHosts(name, url, credentials string) []Snippet {
	address := ShellWord(name) + " " + ShellWord(url)
	members := fmt.Sprintf(`"url": %s`, jsonString(url))
	header := ""
	vsCodeFile := ".vscode/mcp.json"
	if credentials != "" {
		header = " --header " + ShellWord("Authorization: "+credentials)
		members += fmt.Sprintf(`, "headers": {"Authorization": %s}`, jsonString(credentials))
		vsCodeFile = vsCodeUserFile // a workspace's file is often committed
	}

	command := "claude mcp add --transport http"
	if strings.HasPrefix(name, "-") {
		command += header + " -- " + address // or else the name would be taken for a flag
	} else {
		command += " " + address + header
	}
	vsCode := fmt.Sprintf(`{"servers": {%s: {"type": "http", %s}}}`, jsonString(name), members)
	cursor := fmt.Sprintf(`{"mcpServers": {%s: {%s}}}`, jsonString(name), members)
	return []Snippet{
		{Host: "Claude Code", Where: "a terminal", Text: command},
		{Host: "VS Code", Where: vsCodeFile, Text: vsCode},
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
