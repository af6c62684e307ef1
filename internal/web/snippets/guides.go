package snippets

import (
	"fmt"
	"net/netip"
	"net/url"
	"strings"

	"github.com/usher-mcp/usher/internal/oauth"
)

// Guide is the steps that connect one host to one server.
type Guide struct {
	ID, Host string // ID is a word for the page's markup
	Steps    []Step
	Note     string // what to know beforehand; may be empty
}

// Step is one thing to do, and what to paste for it, if anything.
type Step struct{ Text, Paste string }

const signIn = "Your browser opens: sign in, and choose what it may do."

// Guides returns the steps that add the server at url under the given name. The hosts are always the same.
func Guides(name, url string) []Guide {
	paste := map[string]string{}
	for _, snippet := range For(name, url) {
		paste[snippet.Host] = snippet.Text
	}
	return []Guide{
		{ID: "claude-code", Host: "Claude Code", Steps: []Step{
			{"Run this in a terminal. Add --scope user to have it in every project.", paste["Claude Code"]},
			{Text: "In Claude Code, type /mcp, pick " + name + " and authenticate. " + signIn},
		}},
		claudeGuide(name, url),
		chatGPTGuide(url),
		{ID: "vs-code", Host: "VS Code", Steps: []Step{
			{"Add this to a workspace's .vscode/mcp.json, or to " + vsCodeUserFile + ".", paste["VS Code"]},
			{Text: `Run "MCP: List Servers", pick ` + name + " and start it. " + signIn},
		}},
		{ID: "cursor", Host: "Cursor", Steps: []Step{
			{"Add this to ~/.cursor/mcp.json.", paste["Cursor"]},
			{Text: "Find " + name + " among the MCP servers in Cursor's settings, and connect it. " + signIn},
		}},
		codexGuide(name, url),
		{ID: "stdio", Host: "A client that has only stdio", Steps: stdioSteps(name, url, "its file of servers")},
	}
}

func claudeGuide(name, url string) Guide {
	guide := Guide{ID: "claude", Host: "Claude Desktop and claude.ai"}
	if !mayBePublic(url) {
		guide.Note = "claude.ai cannot reach this address, because its connectors come from the internet. " +
			"Claude Desktop can, through the command usher."
		guide.Steps = stdioSteps(name, url, "claude_desktop_config.json (Settings, Developer, Edit Config)")
		return guide
	}
	guide.Note = "Claude connects from the internet. On a Team or Enterprise plan, an owner adds the connector first."
	guide.Steps = []Step{
		{Text: `Open Connectors, under Customize or Settings, and choose "Add custom connector".`},
		{"Name it " + name + ", and give it this URL.", url},
		{Text: "Add it, and press Connect. " + signIn},
	}
	return guide
}

func chatGPTGuide(url string) Guide {
	guide := Guide{ID: "chatgpt", Host: "ChatGPT"}
	guide.Note = "ChatGPT connects from the internet. In a workspace, an administrator has to allow developer mode."
	if !mayBePublic(url) {
		guide.Note = "ChatGPT cannot reach this address. These steps work once the server has a public https URL."
	}
	guide.Steps = []Step{
		{Text: "In the settings of ChatGPT on the web, turn on Developer mode."},
		{"Under Plugins or Apps, create an app with this URL, and with OAuth as its authentication.", url},
		{Text: "Finish creating it. " + signIn},
	}
	return guide
}

func codexGuide(name, url string) Guide {
	add := "codex mcp add " + ShellWord(name) + " --url " + ShellWord(url)
	login := "codex mcp login " + ShellWord(name)
	if strings.HasPrefix(name, "-") { // it would be taken for a flag
		return codexGuide("mcp"+name, url)
	}
	return Guide{ID: "codex", Host: "Codex", Steps: []Step{
		{"Run this in a terminal. " + signIn, add},
		{"If no browser opens, or to sign in again later, run this.", login},
	}}
}

// stdioSteps go through usher connect. file says where the host lists its servers.
func stdioSteps(name, url, file string) []Step {
	const entry = `{"mcpServers": {%s: {"command": "usher", "args": ["connect", %s]}}}`
	return []Step{
		{"Install usher on your computer, and run this. " + signIn, "usher login " + ShellWord(url)},
		{"Add this to " + file + ".", fmt.Sprintf(entry, jsonString(name), jsonString(url))},
		{Text: "Restart the client. If it cannot find usher, write the command's whole path."},
	}
}

// mayBePublic reports whether, by the look of it, a host in somebody's cloud could reach address.
func mayBePublic(address string) bool {
	u, err := url.Parse(address)
	if err != nil || u.Scheme != "https" || oauth.IsLoopback(u.Hostname()) {
		return false
	}
	ip, err := netip.ParseAddr(u.Hostname())
	return err != nil || !ip.IsPrivate()
}
