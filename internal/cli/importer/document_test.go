package importer

import (
	"os"
	"strings"
	"testing"
)

func TestEachClientsFile(t *testing.T) {
	for _, c := range []struct{ path, servers, variables string }{
		{
			"desktop/claude_desktop_config.json", "filesystem github-work postgres notion tracker",
			"GITHUB_PERSONAL_ACCESS_TOKEN POSTGRES_PASSWORD OPENAPI_MCP_HEADERS_TOKEN AUTH_HEADER",
		},
		{"code/.claude.json", "search db docs db-blog", "SEARCH_KEY DB_PASSWORD DB_BLOG_DB_PASSWORD"},
		{
			"cursor/.cursor/mcp.json", "admin-server crm zap",
			"ADMIN_SERVER_API_KEY AWS_REGION CRM_CLIENT_SECRET ZAP_KEY ZAP_API_KEY",
		},
		{"vscode/.vscode/mcp.json", "search local", "SEARCH_KEY"},
	} {
		t.Run(c.path, func(t *testing.T) {
			text, err := os.ReadFile("testdata/" + c.path)
			check(t, err)
			r := newMachine(t).file(c.path, string(text))
			equal(t, r.names(), c.servers)
			equal(t, r.variables(), c.variables)
			r.keepsSecret("hush")
			equal(t, r.load().Servers["all"].Merge.Servers(), strings.Fields(c.servers))
			contains(t, r.yaml, `Without "allow", every user who can sign in gets every tool`)
		})
	}
}

func TestServersAreFoundWhereverPeoplePutThem(t *testing.T) {
	for _, c := range []struct{ text, servers, leftOut string }{
		{text: `{"mcpServers": {"b": X, "a": X,},} // the end`, servers: "b a"},
		{text: `{"mcp_servers": {/* "b": X, */ "a": X, "//": "a comment"}}`, servers: "a"},
		{text: `{"editor.fontSize": 12, "mcp": {"servers": {"a": X}}, "[go]": {}}`, servers: "a"},
		{text: `{"mcp.servers": {"a": X}, "some.tool": {"command": "fmt"}}`, servers: "a"},
		{text: `{"folders": [], "settings": {"mcp": {"servers": {"a": X}}}}`, servers: "a"},
		{text: `{"customizations": {"vscode": {"mcp": {"servers": {"a": X}}}}}`, servers: "a"},
		{text: `{"terminal.external": {"command": "xterm"}, "mcp": {"servers": {"a": X}}}`, servers: "a"},
		{text: `{"a": X, "servers": X, "mcp": X, "command": X}`, servers: "a servers mcp command"},
		{text: `"a": X,`, servers: "a"},
		{text: "// From the README\n\"mcpServers\": {\"a\": X}", servers: "a"},
		{text: "```json\n{\n\u00a0\u00a0\"mcpServers\": {\"a\": X}}\n```\n", servers: "a"},
		{text: `X`, servers: "mcp"},
		{text: `{"name": "a", "command": "npx"}`, servers: "a"},
		{text: `{"servers": [{"name": "a", "command": "npx"}, X]}`, servers: "a server"},
		{text: `{"mcpServers": {"a": X}, "mcpServers": {"b": X}}`, servers: "a b"},
		{text: `{"mcpServers": {"a": X, "mcpServers": {"b": X}}}`, servers: "a b"},
		{text: `{"mcpServers": {"a": {"transport": {"type": "http", "url": "http://127.0.0.1:1/mcp"}}}}`, servers: "a"},

		{`{"mcpServers": {"a": X}, "b": X}`, "a", "b: It stands outside"},
		{"{\"a\": {\"command\": \"node\"},\n\"a\": X}", "a", "a: The entry on line 2 has the same name"},
		{`{"a": X, "b": {"command": "npx", "disabled": "true"}}`, "a", "b: It is disabled"},
		{`{"a": X, "b": {"command": "npx", "enabled": false}}`, "a", "b: It is disabled"},
		{`{"mcpServers": {"a": X}, "_disabledMcpServers": {"b": X}}`, "a", "b: It is disabled"},
		{`{"a": X, "b": {"type": "sdk"}}`, "a", "b: It has neither a command nor a url"},
		{`{"a": X, "b": "npx"}`, "a", "b: It is not an object"},
		{`{"a": X, "b": {"command": "npx 'pkg"}}`, "a", "b: A quotation mark"},
		{`{"a": X, "b": {"command": "npx", "args": ["\u0000"]}}`, "a", "b: It holds a NUL"},
		{`{"a": X, "b": {"url": "wss://example.com/mcp"}}`, "a", "b: Its url is a WebSocket"},
		{`{"a": X, "b": {"url": "example.com/mcp"}}`, "a", "b: Usher would refuse it: servers.b.backend: must be"},
	} {
		t.Run(c.text, func(t *testing.T) {
			r := newMachine(t).file("", strings.ReplaceAll(c.text, "X", `{"command": "npx"}`))
			equal(t, r.names(), c.servers)
			if c.leftOut == "" {
				equal(t, r.LeftOut, []LeftOut{})
				return
			}
			contains(t, r.LeftOut[0].Name+": "+r.LeftOut[0].Reason, c.leftOut)
			contains(t, r.yaml, "#   "+c.leftOut)
			equal(t, r.settings(), "npx")
		})
	}
}

func TestAFaultIsNamedWithoutTheTextAroundIt(t *testing.T) {
	for text, want := range map[string]string{
		" \n":                "it is empty",
		`{"mcpServers": {}}`: "has no MCP servers",
		`[1, 2]`:             "has no server that Usher can serve",
		`{"a": {"command": "x", "disabled": true}}`: "a: It is disabled.",
		`{"a": {"env": {"KEY": "hush"}}`:            "it ends too early",
		"{\"a\": {\n\"KEY\": hush}}":                "line 2 is not JSON: put names and text in double quotation marks",
		"{\"KEY\": \"hush\"\n\"b\": 1}":             "line 2 is not JSON: a comma",
		`{"KEY": "C:\hush"}`:                        `write a backslash as \\`,
		`{"KEY": “hush”}`:                           "straight double quotation marks",
		`{'KEY': 'hush'}`:                           "straight double quotation marks",
		"# hush\n{}":                                "a comment begins with //",
		"{}\n{\"KEY\": \"hush\"}":                   "line 2 is not JSON: there is more after the closing }",
		"{\"KEY\":\n\"hush\xe9\"}":                  "line 2 is not UTF-8",
		strings.Repeat("[", 2*maxDepth):             "nested too deeply",
	} {
		t.Run(want, func(t *testing.T) {
			_, err := newMachine(t).try("", text)
			contains(t, err, want)
			if err != nil && strings.Contains(err.Error(), "hush") {
				t.Errorf("the error quotes the file: %v", err)
			}
		})
	}
}

func TestClaudeCodesFileMayBeLargeAndHoldAnyText(t *testing.T) {
	history := strings.Repeat("\ufffd [", 1000) + strings.Repeat("words ", 200_000)
	r := newMachine(t).file("home/.claude.json", `{"history": "`+history+`", "mcpServers": {"a": {"command": "npx"}}}`)
	equal(t, r.names(), "a")
}

func TestNamesBecomeLegalAndStayApart(t *testing.T) {
	long := strings.Repeat("x", 70)
	for _, c := range []struct {
		names []string
		want  string
	}{
		{[]string{"My Server", "my-server", "my/server"}, "my-server-2 my-server my-server-3"},
		{[]string{"Büro Straße", "@scope/pkg", "GitHub_2.0"}, "buro-strasse scope-pkg GitHub_2.0"},
		{[]string{"文件", "файлы", "", "server"}, "server-2 server-3 server-4 server"},
		{
			[]string{"admin", "OAuth ", "admin-server", ".well-known"},
			"admin-server-2 oauth-server admin-server well-known",
		},
		{[]string{"true", "123", "null", "1e3"}, "true 123 null 1e3"},
		{[]string{long + "a", long + "b"}, long[:56] + " " + long[:56] + "-2"},
		{[]string{"https://x.example/?token=hush"}, "https-x.example-token"},
	} {
		t.Run(c.want, func(t *testing.T) {
			var entries []string
			for _, name := range c.names {
				entries = append(entries, asJSON(t, name)+`: {"command": "npx"}`)
			}
			r := newMachine(t).file("", strings.Join(entries, ","))
			equal(t, r.names(), c.want)
			r.keepsSecret("hush")
			cfg := r.load()
			for _, s := range r.Servers {
				equal(t, cfg.Servers[s.Name].Path, s.Path)
			}
		})
	}
}
