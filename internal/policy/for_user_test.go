package policy

import (
	"slices"
	"strings"
	"testing"
)

// linkedServer returns a server on which alice may only read, as her own list has it. Nobody else has a list.
func linkedServer() *Server {
	tools := NewCatalog([]Tool{{Name: "find", ReadOnly: true}, {Name: "wipe"}, {Name: "a/b", ReadOnly: true}})
	return &Server{
		Name: "tracker", Resource: "https://usher.invalid/tracker", NeedsLink: true, Catalog: new(Catalog),
		Rules:       []Rule{{Who: []string{"*"}, Tools: []string{ReadTools, "!secret"}}},
		NamedScopes: map[string][]string{"searching": {"f*"}, "safe": {"*", "!wipe"}},
		CatalogOf:   func(userID string) *Catalog { return map[string]*Catalog{"alice": tools}[userID] },
	}
}

func TestRulesTakeNoScopeAwayUntilAUsersToolsAreKnown(t *testing.T) {
	scopes := []string{"find", "wipe", "secret", AllTools}
	for user, want := range map[string]string{"alice": "find mcp:tools", "bob": "find wipe mcp:tools"} {
		got := linkedServer().ForUser(user).ScopesForToken(Who{User: user}, scopes)
		if strings.Join(got, " ") != want {
			t.Errorf("%s keeps %v, want %s", user, got, want)
		}
	}
	if linkedServer().ForUser("bob").Allows(Who{User: "bob"}, Tools, "find") {
		t.Error("alice's list makes a tool read-only for bob")
	}
}

func TestMaximumScopesWithAndWithoutAUsersTools(t *testing.T) {
	for _, c := range []struct{ scopes, maximum, known, unknown string }{
		{"find wipe", ReadTools, "find", "find wipe"},
		{ReadTools, "find wipe", "find", ReadTools},
		{AllTools, ReadTools, ReadTools, ReadTools},
		{AllTools, "wipe", "wipe", "wipe"},
		{"searching", ReadTools, "find", "searching"},
		{"searching", "safe", "find", "searching"},
		{"wipe mcp:prompts", "find", "", ""},
		{ReadTools, AllPrompts, "", ""},
	} {
		for user, want := range map[string]string{"alice": c.known, "bob": c.unknown} {
			got := linkedServer().ForUser(user).LimitScopes(strings.Fields(c.scopes), strings.Fields(c.maximum))
			if strings.Join(got, " ") != want {
				t.Errorf("%s, %q within %q: %v, want %q", user, c.scopes, c.maximum, got, want)
			}
		}
	}
}

func TestOnlyAToolThatTheUserHasListedGetsAPlainScope(t *testing.T) {
	for _, c := range []struct{ user, tool, want string }{
		{"alice", "find", "find"},
		{"alice", "a/b", "a/b"},
		{"alice", "unlisted", "tool:unlisted"},
		{"bob", "find", "tool:find"},
	} {
		if got := linkedServer().ForUser(c.user).ToolScope(c.tool); got != c.want {
			t.Errorf("for %s the scope of %s is %s, want %s", c.user, c.tool, got, c.want)
		}
	}
	own := linkedServer().WithCatalog(NewCatalog([]Tool{{Name: "tracker/find"}}))
	if got := own.ToolScope("tracker/find"); got != "tool:tracker%2Ffind" {
		t.Errorf("a tool whose name looks like SERVER/scope has the scope %s", got)
	}
}

func TestAUsersToolsAreNeverPacked(t *testing.T) {
	own := linkedServer().ForUser("alice")
	if got := own.Pack([]string{"find", "wipe"}); !slices.Equal(got, []string{"find", "wipe"}) {
		t.Errorf("packed as %v", got)
	}
	packed := []string{packedPrefix + digest("wipe")}
	if own.CoversTool(packed, "wipe") || own.Coverage(packed).CoversTool("wipe") || len(own.Unpack(packed)) > 0 {
		t.Error("a digest stands for one of a user's tools")
	}
}
