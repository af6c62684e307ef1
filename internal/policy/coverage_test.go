package policy

import (
	"slices"
	"strings"
	"testing"
)

// library returns a server with three tools, one of them read-only, and two named scopes that overlap in write.
func library() *Server {
	return &Server{
		Name:        "library",
		Resource:    "L",
		Catalog:     NewCatalog([]Tool{{Name: "read", ReadOnly: true}, {Name: "write"}, {Name: "wipe"}}),
		NamedScopes: map[string][]string{"edit": {"w*"}, "safe": {"*", "!wipe"}},
	}
}

func TestWhichToolsAScopeCovers(t *testing.T) {
	for scope, want := range map[string]string{
		AllTools:                      "read write wipe unlisted edit",
		ReadTools:                     "read",
		AllPrompts:                    "",
		"edit":                        "write wipe",
		"safe":                        "read write unlisted edit",
		"write":                       "write",
		"tool:%77rite":                "write",
		"tool:edit":                   "edit",
		"tool:unlisted":               "unlisted",
		packedPrefix + digest("wipe"): "wipe",
		packedPrefix + digest("edit"): "",
	} {
		covered := Filter(strings.Fields("read write wipe unlisted edit"), func(tool string) bool {
			return library().CoversTool([]string{scope}, tool)
		})
		if got := strings.Join(covered, " "); got != want {
			t.Errorf("%s covers %q, want %q", scope, got, want)
		}
	}
}

func TestToolsInListsTheCatalogsToolsBeforeUnlistedOnes(t *testing.T) {
	for scopes, want := range map[string]string{
		"":                                  "",
		"mcp:prompts":                       "",
		"mcp:tools":                         "read write wipe",
		"wipe mcp:tools:read":               "read wipe",
		"tool:new edit tool:%6eew tool:old": "write wipe new old",
	} {
		var names []string
		for _, tool := range library().ToolsIn(strings.Fields(scopes)) {
			names = append(names, tool.Name)
		}
		if got := strings.Join(names, " "); got != want {
			t.Errorf("%q: got %q, want %q", scopes, got, want)
		}
	}
}

func TestScopesAreCutDownToTheMaximum(t *testing.T) {
	for _, c := range []struct{ name, scopes, maxScopes, want string }{
		{"no maximum", "mcp:tools mcp:prompts", "", "mcp:tools mcp:prompts"},
		{"all within the maximum", "read edit", "mcp:tools", "read edit"},
		{"one beyond the maximum", "read mcp:prompts", "mcp:tools", "read"},
		{"nothing in common", "wipe", "safe", ""},
		{"a broad scope gives way", "mcp:tools", "mcp:tools:read edit mcp:prompts", "mcp:tools:read edit"},
		{"what is kept is not repeated", "mcp:tools edit", "edit write", "edit"},
		{"two sets overlap", "edit", "safe", "write"},
		{"an overlap that is kept already", "edit write", "safe", "write"},
	} {
		got := library().LimitScopes(strings.Fields(c.scopes), strings.Fields(c.maxScopes))
		if !slices.Equal(got, strings.Fields(c.want)) {
			t.Errorf("%s: got %q, want %q", c.name, got, c.want)
		}
	}
}

func TestAccessIsCoveredOnlyServerByServer(t *testing.T) {
	servers := Servers{library(), git}
	held := []Access{{"L", []string{"edit"}}, {"G", []string{AllPrompts}}, {"gone", []string{AllTools}}}
	for _, c := range []struct {
		wanted []Access
		want   bool
	}{
		{nil, true},
		{[]Access{{"L", []string{"edit", "wipe"}}, {"G", []string{AllPrompts}}}, true},
		{[]Access{{"L", []string{"wipe", "read"}}}, false},
		{[]Access{{"L", []string{"wipe"}}, {"G", []string{"wipe"}}}, false},
		{[]Access{{"L", []string{AllPrompts}}}, false},
		{[]Access{{"gone", []string{AllTools}}}, false},
	} {
		if got := servers.CoversAccess(held, c.wanted); got != c.want {
			t.Errorf("%v: got %v", c.wanted, got)
		}
	}
}
