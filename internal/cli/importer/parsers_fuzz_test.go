package importer

import (
	"strings"
	"testing"
	"unicode/utf8"
)

// FuzzFile checks that whatever is written also loads.
func FuzzFile(f *testing.F) {
	f.Add(`{"mcpServers": {"a b": {"command": "npx -y pkg --key=1", "env": {"A": "${B:-c}"}, "cwd": "."}}}`)
	f.Add(`"a": {"url": "https://u:p@h/${input:x}?key=1#x", "headers": ["A: b"], "tools": ["*"]},`)
	f.Add(`{"projects": {"/a": {"mcpServers": {"a": {"command": ["cmd", "/c", "npx mcp-remote ${U} -H a:${b}"]}}}}}`)
	f.Add(`{"inputs": [{"id": "a", "default": "${A:-${input:a}}"}], "servers": {"a": {"command": "${input:a}"}}}`)
	f.Add(`{"a": {"command": "''"}, "b": {"command": "cmd /c ''"}, "c": {"command": " ", "args": ["x"]}}`)
	f.Add(`{"a": {"url": "https://h", "oauth": {"clientId": "${A}", "scopes": "a,b"}}, "b": {"command": "npx"}}`)
	f.Fuzz(func(t *testing.T, text string) {
		r, err := newMachine(t).try("", text)
		if err != nil {
			return
		}
		servers := r.load().Servers
		if r.Merge != nil {
			equal(t, len(servers[r.Merge.Name].Merge), len(r.Servers))
			delete(servers, r.Merge.Name)
		}
		equal(t, len(servers), len(r.Servers))
	})
}

// FuzzTextStaysText checks that a name or a value arrives as it is, and adds nothing to the YAML.
func FuzzTextStaysText(f *testing.F) {
	for _, text := range []string{
		"a\nprofile: strict", "a\rb\u0085c\u2028d", `"quoted" \n \`, "# x", "*a &b !c", "<<", "- x", "{a: [b]}", "'",
		"${", "$${x y}", "\x1b[2J\u202e", "\ufffd\ufeff\U000e0001", "null", "0x10", " a\t", "--- x", "a: b", "%", "é😀",
	} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		value := "a" + text // and so no path
		if !utf8.ValidString(text) || strings.ContainsFunc(text, isReserved) || strings.Contains(text, "@/") ||
			reference.MatchString(strings.ReplaceAll(text, "$${", "")) || strings.ContainsAny(text, "=") {
			return
		}
		quoted := asJSON(t, text)
		r := newMachine(t).file("", `{"mcpServers": {`+asJSON(t, "x "+text)+`: {"command": "npx", "args": [`+
			asJSON(t, value)+`], "env": {`+quoted+`: `+asJSON(t, value)+`}, `+asJSON(t, "?"+text)+`: 1}}}`)
		cfg := r.load()
		equal(t, len(cfg.Servers), 1)
		equal(t, cfg.Profile, "compatible")
		s := cfg.Servers[r.Servers[0].Name]
		equal(t, s.Command, []string{"npx", value})
		if text != "" && redact(text) == text {
			equal(t, s.Env, map[string]string{text: value})
		}
	})
}
