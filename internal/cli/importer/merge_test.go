package importer

import (
	"strconv"
	"strings"
	"testing"
)

func TestSeveralServersGetAMerge(t *testing.T) {
	for _, tt := range []struct{ servers, name, merge string }{
		{"b a", "all", "[b, a]"},
		{"all All-2 a", "all-3", "[all, All-2, a]"},
		{"a_b c", "all", "[a_b, c]"},
		{"null 1 true", "all", "[null, 1, true]"},
		{"a_b a", "all", "{a-b: a_b, a: a}"},
		{"a_b a a-b", "all", "{a-b-2: a_b, a: a, a-b: a-b}"},
		{"git Git", "all", "{git: git, git-2: Git}"},
		{"example.com a_ 7", "all", "{example-com: example.com, a: a_, 7: 7}"},
	} {
		t.Run(tt.servers, func(t *testing.T) {
			var entries []string
			for name := range strings.FieldsSeq(tt.servers) {
				entries = append(entries, strconv.Quote(name)+`: {"command": "npx"}`)
			}
			r := newMachine(t).file("", `{"mcpServers": {`+strings.Join(entries, ",")+`}}`)
			equal(t, r.Merge, &Merge{Name: tt.name, URL: "http://127.0.0.1:8080/" + tt.name + "/mcp"})
			cfg := r.load()
			equal(t, cfg.Servers[tt.name].Merge.String(), tt.merge)
			equal(t, cfg.Resource(cfg.Servers[tt.name]), r.Merge.URL)
		})
	}
}

func TestASingleServerGetsNoMerge(t *testing.T) {
	r := newMachine(t).file("", `{"mcpServers": {"a": {"command": "npx"}, "b": {"command": "npx", "disabled": true}}}`)
	equal(t, r.Merge, nil)
	equal(t, len(r.load().Servers), 1)
}
