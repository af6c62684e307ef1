package policy

import (
	"strings"
	"testing"
)

func TestWhichToolsAListNames(t *testing.T) {
	s := &Server{
		NamedScopes: map[string][]string{"editing": {"write_*", "!write_key"}, "search": {"find_*"}},
		Catalog: NewCatalog([]Tool{
			{Name: "read", ReadOnly: true}, {Name: "write_file"}, {Name: "write_key"},
			{Name: "search"}, {Name: "find_all"},
		}),
	}
	for _, c := range []struct {
		entries, tool    string
		gives, restricts bool
	}{
		{"mcp:tools", "unlisted", true, true},
		{"mcp:tools:read", "read", true, true},
		{"mcp:tools:read", "write_file", false, false},
		{"mcp:tools:read", "unlisted", false, true},
		{"mcp:tools:read", "mcp:tools:read", false, true},
		{"mcp:tools:read !read", "read", false, false},
		{"* !mcp:tools:read", "read", false, false},
		{"* !mcp:tools:read", "write_file", true, true},
		{"* !mcp:tools:read", "READ", false, true},
		{"editing", "write_file", true, true},
		{"editing", "write_key", false, false},
		{"editing", "Write_key", false, true},
		{"* !editing", "WRITE_file", false, true},
		{"* !editing", "write_key", true, true},
		{"write_*", " Write_file", false, true},

		// A listed tool has this scope's name.
		{"search", "search", true, true},
		{"search", "find_all", false, true},
		{"* !search", "search", false, false},
		{"* !search", "find_all", false, true},
	} {
		entries := strings.Fields(c.entries)
		if got := s.NamesTool(entries, c.tool); got != c.gives {
			t.Errorf("%v gives %q: got %v", entries, c.tool, got)
		}
		if got := s.MayNameTool(entries, c.tool); got != c.restricts {
			t.Errorf("%v restricts %q: got %v", entries, c.tool, got)
		}
	}
}

func TestATokenForASelfGuardedServerHasTheToolsOfARulesScope(t *testing.T) {
	s := &Server{
		SelfGuarded: true,
		Rules:       []Rule{{Who: []string{"*"}, Tools: []string{ReadTools}}},
		Catalog:     NewCatalog([]Tool{{Name: "read", ReadOnly: true}, {Name: "wipe"}}),
	}
	if got := strings.Join(s.ScopesForToken(Who{User: "al"}, []string{AllTools}), " "); got != "read" {
		t.Errorf("got %q", got)
	}
}
