package policy

import (
	"fmt"
	"slices"
	"strings"
	"testing"
)

var files, git = &Server{Name: "files", Resource: "F"}, &Server{Name: "git", Resource: "G"}

func TestRequestedScopesAreDealtOutToServers(t *testing.T) {
	means := func(s *Server, scope string) bool {
		return s.KnowsScope(scope) || s == files && (scope == "search" || scope == "files/search")
	}
	for _, c := range []struct {
		servers         Servers
		requested, want string
	}{
		{Servers{files}, "mcp:tools openid mcp:tools", "[{F [mcp:tools]}] [openid]"},
		{Servers{files}, "files/mcp:tools git/mcp:prompts", "[{F [mcp:tools]}] [git/mcp:prompts]"},
		{Servers{files}, "files/search", "[{F [files/search]}] []"},
		{Servers{files, git}, "files/search", "[{F [search]} {G []}] []"},
		{Servers{files, git}, "mcp:prompts search", "[{F [mcp:prompts search]} {G [mcp:prompts]}] []"},
		{Servers{files, git}, "git/mcp:tools git/search", "[{F []} {G [mcp:tools]}] [git/search]"},
	} {
		if got := fmt.Sprint(c.servers.AssignScopes(strings.Fields(c.requested), means)); got != c.want {
			t.Errorf("%q: got %s, want %s", c.requested, got, c.want)
		}
	}
}

func TestAScopeOnOneServerNeverOpensAnother(t *testing.T) {
	servers := Servers{files, git}
	for _, access := range [][]Access{
		{{"F", []string{"search", "git/push"}}},
		{{"F", []string{"search", "git/push"}}, {"G", []string{AllPrompts}}},
		{{"F", nil}, {"G", []string{AllTools}}},
	} {
		scope := servers.FormatScope(access)
		for _, a := range access {
			if got := servers.Find(a.Resource).ParseTokenScope(scope, len(access)); !slices.Equal(got, a.Scopes) {
				t.Errorf("%q holds %v on %s, want %v", scope, got, a.Resource, a.Scopes)
			}
		}
	}
	if got := git.ParseTokenScope("mcp:tools github/push", 2); got != nil {
		t.Errorf("scopes without the server's own prefix hold %v", got)
	}
}

func TestOnlyAllToolsImpliesAnotherUmbrella(t *testing.T) {
	for _, held := range UmbrellaScopes {
		for _, scope := range UmbrellaScopes {
			want := held == scope || (held == AllTools && scope == ReadTools)
			if files.CoversScope([]string{held}, scope) != want {
				t.Errorf("%s implies %s: want %v", held, scope, want)
			}
		}
	}
}

func TestUnionAndKeepLeaveTheirInputAlone(t *testing.T) {
	all := []string{"a", "b", "c"}
	got := fmt.Sprint(Union(all[:1], "x", "a", "x"), Filter(all, func(s string) bool { return s != "a" }), all)
	if got != "[a x] [b c] [a b c]" {
		t.Error(got)
	}
}

func TestLegalScopes(t *testing.T) {
	for scope, want := range map[string]bool{
		"mcp:tools": true, "a/b!~": true,
		"": false, "a b": false, `a"`: false, `a\`: false, "é": false, "\x7f": false,
	} {
		if IsScopeToken(scope) != want {
			t.Errorf("%q: want %v", scope, want)
		}
	}
}

func TestAServerKnowsOnlyScopesThatMeanSomethingOnIt(t *testing.T) {
	for scope, want := range map[string]bool{
		AllTools:                      true,
		AllPrompts:                    true,
		"edit":                        true,
		"read":                        true,
		"tool:unlisted":               true,
		packedPrefix + digest("read"): true,
		"unlisted":                    false,
		"tool:":                       false,
		"mcp:other":                   false,
		OpenID:                        false,
		packedPrefix + `"`:            false,
	} {
		if got := library().KnowsScope(scope); got != want {
			t.Errorf("%s: got %v", scope, got)
		}
	}
}

func TestOnlyTheScopeOfOneToolIsExempt(t *testing.T) {
	s := library()
	s.ConsentExempt = []string{"*", "!wipe"}
	for scope, want := range map[string]bool{
		"read": true, "tool:unlisted": true,
		"wipe": false, "tool:%77ipe": false, "edit": false, AllTools: false,
	} {
		if got := s.IsConsentExempt(scope); got != want {
			t.Errorf("%s: got %v", scope, got)
		}
	}
}

func TestOnlyAScopeTooLongForAHeaderIsPacked(t *testing.T) {
	for length, want := range map[int]bool{4000: false, 4001: true} {
		name := strings.Repeat("a", length)
		servers := Servers{{Resource: "R", Catalog: NewCatalog(listOf(name))}}
		access := []Access{{"R", []string{name}}}
		if servers.NeedsPacking(access) != want || IsPacked(servers.FormatCompactScope(access)) != want {
			t.Errorf("a scope of %d bytes: want packed to be %v", length, want)
		}
	}
}
