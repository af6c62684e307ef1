package policy

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"
	"unicode/utf8"
)

func TestSelectorsNameOnlyWhomTheySay(t *testing.T) {
	alice, ci := Who{User: "alice", Email: "Alice@Kite.example", Groups: []string{"eng"}}, Who{Machine: "ci"}
	for _, c := range []struct {
		who      Who
		selector string
		want     bool
	}{
		{alice, "*", true}, {ci, "*", true}, {alice, "user:alice", true}, {alice, "group:eng", true}, {ci, "client:ci", true},
		{alice, "domain:kite.example", true}, {alice, "email:alice@kite.example", true},
		{alice, "user:bob", false}, {alice, "group:en", false}, {alice, "client:alice", false}, {ci, "user:ci", false}, {ci, "client:cd", false},
		{alice, "domain:example", false}, {Who{User: "kite.example"}, "domain:kite.example", false},
		{Who{Email: "a@\u212aite.example"}, "domain:kite.example", false},
		{Who{Email: `"a@kite.example"@other.example`}, "domain:kite.example", false},
	} {
		if got := c.who.Matches([]string{c.selector}); got != c.want {
			t.Errorf("%+v in %s: %v", c.who, c.selector, got)
		}
	}
}

func FuzzPatternsMatchLikeARegularExpression(f *testing.F) {
	for _, c := range [][2]string{{"*", ""}, {"a*a", "a"}, {"a*b*c", "abbc"}, {"read_*", "xread_"}, {"*.txt", "a/b.txt"}, {"a", "ab"}, {"**a", "a"}} {
		f.Add(c[0], c[1])
	}
	f.Fuzz(func(t *testing.T, pattern, name string) {
		parts := strings.Split(pattern, "*")
		for i := range parts {
			parts[i] = regexp.QuoteMeta(parts[i])
		}
		re, err := regexp.Compile(`(?s)\A` + strings.Join(parts, ".*") + `\z`)
		if err == nil && utf8.ValidString(name) && re.MatchString(name) != Match(pattern, name) {
			t.Errorf("%q on %q: %v", pattern, name, Match(pattern, name))
		}
	})
}

func TestAURIDoesNotClimbOutOfItsPattern(t *testing.T) {
	s := &Server{Rules: []Rule{{Who: []string{"*"}, Resources: []string{"file:///public/*"}}}}
	for rest, want := range map[string]bool{
		"a/b..c.txt": true, "100%": true, "a%20b": true,
		"../secret": false, "%2e%2E/secret": false, "%252e%252e/secret": false, `..\secret`: false, "..%2fsecret": false,
		".\t./secret": false, "%2e%2e/secret%": false, "..;/secret": false,
	} {
		if got := s.Allows(Who{User: "a"}, ResourceURIs, "file:///public/"+rest); got != want {
			t.Errorf("%s: %v", rest, got)
		}
	}
}

func FuzzAToolsScopeOpensThatToolAlone(f *testing.F) {
	for _, name := range []string{"echo", "openid", "mcp:tools", "tool:other", "two words", "grüß", "a+b", "%6fther", "set", "a/b", `"`} {
		f.Add(name, true)
		f.Add(name, false)
	}
	f.Fuzz(func(t *testing.T, name string, listed bool) {
		if name == "" || name == "other" {
			return
		}
		tools := []Tool{{Name: "other", ReadOnly: true}}
		if listed {
			tools = append(tools, Tool{Name: name})
		}
		s := &Server{Catalog: NewCatalog(tools), NamedScopes: map[string][]string{"set": {"*"}}}
		scope := s.ToolScope(name)
		for _, held := range [][]string{{scope}, s.Pack([]string{scope})} {
			if !IsScopeToken(held[0]) || !s.KnowsScope(held[0]) || !s.CoversTool(held, name) || s.CoversTool(held, "other") {
				t.Errorf("%q has the scope %q", name, held)
			}
		}
	})
}

func TestHundredsOfToolsArePackedAndUnpacked(t *testing.T) {
	var tools []Tool
	var held []string
	for i := range 601 {
		tools = append(tools, Tool{Name: fmt.Sprintf("a_rather_long_name_for_the_tool_%d", i)})
		held = append(held, tools[i].Name)
	}
	s := &Server{Resource: "https://s.example", Catalog: NewCatalog(tools)}
	held = append([]string{AllPrompts}, held[1:]...)
	scope := Servers{s}.FormatCompactScope([]Access{{s.Resource, held}})
	if got := s.Unpack(s.ParseTokenScope(scope, 1)); len(scope) > 5000 || !slices.Equal(got, held) {
		t.Errorf("%d bytes unpack to %d scopes", len(scope), len(got))
	}
}

func TestAServerThatGuardsItselfIsToldOnlyWhatRulesAllow(t *testing.T) {
	s := &Server{SelfGuarded: true, Catalog: NewCatalog([]Tool{{Name: "read"}, {Name: "write"}}), Rules: []Rule{
		{Who: []string{"user:root"}, Tools: []string{"*"}, Prompts: []string{"*"}},
		{Who: []string{"group:readers"}, Tools: []string{"re*"}},
	}}
	for want, who := range map[string]Who{"mcp:tools mcp:prompts": {User: "root"}, "read": {Groups: []string{"readers"}}, "": {User: "other"}} {
		if got := strings.Join(s.ScopesForToken(who, DefaultScopes), " "); got != want {
			t.Errorf("%+v gets %q, want %q", who, got, want)
		}
	}
}
