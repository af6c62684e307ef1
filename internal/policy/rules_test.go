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
		{alice, "*", true}, {ci, "*", true}, {alice, "user:alice", true}, {alice, "group:eng", true},
		{ci, "client:ci", true},
		{alice, "domain:kite.example", true}, {alice, "email:alice@kite.example", true},
		{alice, "user:bob", false}, {alice, "group:en", false}, {alice, "client:alice", false},
		{ci, "user:ci", false}, {ci, "client:cd", false},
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
	for _, c := range [][2]string{
		{"*", ""}, {"a*a", "a"}, {"a*b*c", "abbc"}, {"read_*", "xread_"},
		{"*.txt", "a/b.txt"}, {"a", "ab"}, {"**a", "a"},
	} {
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
		"../secret": false, "%2e%2E/secret": false, "%252e%252e/secret": false,
		`..\secret`: false, "..%2fsecret": false,
		".\t./secret": false, "%2e%2e/secret%": false, "..;/secret": false,
	} {
		if got := s.Allows(Who{User: "a"}, ResourceURIs, "file:///public/"+rest); got != want {
			t.Errorf("%s: %v", rest, got)
		}
	}
}

func FuzzAToolsScopeOpensThatToolAlone(f *testing.F) {
	for _, name := range []string{
		"echo", "openid", "mcp:tools", "tool:other", "two words", "grüß", "a+b", "%6fther", "set", "a/b", `"`,
	} {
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
			known := IsScopeToken(held[0]) && s.KnowsScope(held[0])
			if !known || !s.CoversTool(held, name) || s.CoversTool(held, "other") {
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
	for want, who := range map[string]Who{
		"mcp:tools mcp:prompts": {User: "root"},
		"read":                  {Groups: []string{"readers"}},
		"":                      {User: "other"},
	} {
		if got := strings.Join(s.ScopesForToken(who, DefaultScopes), " "); got != want {
			t.Errorf("%+v gets %q, want %q", who, got, want)
		}
	}
}

func TestAMalformedSelectorIsRefusedWithItsReason(t *testing.T) {
	for selector, want := range map[string]string{
		"*":                    "<nil>",
		"email:a@example.com":  "<nil>",
		"user:corp:al":         "<nil>",
		"alice":                "names nobody",
		"user:":                "names nobody",
		"team:eng":             "names nobody",
		"group:eng*":           "would be compared exactly",
		"user: al":             "would be compared exactly",
		"domain:@example.com":  "has an @",
		"domain:*@example.com": "would be compared exactly",
	} {
		if got := fmt.Sprint(CheckSelector(selector)); !strings.Contains(got, want) {
			t.Errorf("%s: got %s, want %s", selector, got, want)
		}
	}
}

func TestTheDomainThatAProviderVouchesForOverridesTheAddress(t *testing.T) {
	for _, c := range []struct {
		email, domain string
		want          bool
	}{
		{"al@other.example", "Kite.example", true},
		{"al@kite.example", "other.example", false},
		{"al@kite.example", "", false},
		{"", "kite.example", false},
	} {
		who := Who{User: "al", Email: c.email, Domain: &c.domain}
		if got := who.Matches([]string{"domain:kite.example"}); got != c.want {
			t.Errorf("%q of the domain %q: got %v", c.email, c.domain, got)
		}
	}
}

// teamRules give everybody one tool, the group eng all tools and some prompts, and root all resources.
var teamRules = []Rule{
	{Who: []string{"*"}, Tools: []string{"read"}},
	{Who: []string{"group:eng"}, Tools: []string{"*"}, Prompts: []string{"review_*"}},
	{Who: []string{"user:root"}, Resources: []string{"*"}},
}

func TestRulesAllowEachKindApart(t *testing.T) {
	s := &Server{Rules: teamRules}
	engineer := Who{User: "al", Groups: []string{"eng"}}
	for _, c := range []struct {
		who                  Who
		kind                 Kind
		name                 string
		rule                 int
		anything, everything bool
	}{
		{engineer, Tools, "read", 0, true, true},
		{engineer, Tools, "wipe", 1, true, true},
		{engineer, Prompts, "review_code", 1, true, false},
		{engineer, Prompts, "read", -1, true, false},
		{engineer, ResourceURIs, "read", -1, false, false},
		{Who{User: "root"}, Tools, "wipe", -1, true, false},
		{Who{User: "root"}, ResourceURIs, "file:///a/../b", 2, true, true},
	} {
		if got := s.RuleFor(c.who, c.kind, c.name); got != c.rule || s.Allows(c.who, c.kind, c.name) != (got >= 0) {
			t.Errorf("%+v: got rule %d", c, got)
		}
		if s.AllowsAny(c.who, c.kind) != c.anything || s.AllowsAll(c.who, c.kind) != c.everything {
			t.Errorf("%+v: AllowsAny or AllowsAll is wrong", c)
		}
	}
}

func TestAbsentRulesAllowEverythingAndAnEmptyListNothing(t *testing.T) {
	who := Who{User: "al"}
	for want, s := range map[bool]*Server{true: {Rules: nil}, false: {Rules: []Rule{}}} {
		got := []bool{s.AllowsCaller(who), s.Allows(who, Tools, "a"), s.AllowsAny(who, Tools), s.AllowsAll(who, Tools)}
		if slices.Contains(got, !want) {
			t.Errorf("with the rules %#v: got %v", s.Rules, got)
		}
	}
}

func TestATokenGetsOnlyScopesThatRulesAllow(t *testing.T) {
	const requested = "wipe safe mcp:tools mcp:prompts mcp:resources"
	engineer := Who{User: "al", Groups: []string{"eng"}}
	for _, c := range []struct {
		who                  Who
		allowed, selfGuarded string
	}{
		{Who{User: "bob"}, "safe mcp:tools", "read"},
		{Who{User: "root"}, "safe mcp:tools mcp:resources", "read mcp:resources"},
		{engineer, "wipe safe mcp:tools mcp:prompts", "wipe read write mcp:tools"},
	} {
		s := library()
		s.Rules = teamRules
		scopes := strings.Fields(requested)
		if got := strings.Join(s.AllowedScopes(c.who, scopes), " "); got != c.allowed {
			t.Errorf("%s is allowed %q, want %q", c.who.User, got, c.allowed)
		}
		if got := strings.Join(s.ScopesForToken(c.who, scopes), " "); got != c.allowed {
			t.Errorf("%s gets %q behind the gateway, want %q", c.who.User, got, c.allowed)
		}
		s.SelfGuarded = true
		if got := strings.Join(s.ScopesForToken(c.who, scopes), " "); got != c.selfGuarded {
			t.Errorf("%s gets %q for a self-guarded server, want %q", c.who.User, got, c.selfGuarded)
		}
	}
}

// The gateway asks these questions once for each tool of a list that it filters.
// The patterns here have no exclusion, since matching one folds letter case, which allocates.
func TestAskingAboutOneToolAllocatesNothing(t *testing.T) {
	s := library()
	s.Rules = []Rule{{Who: []string{"group:eng", "!user:bob", "!domain:partner.example"}, Tools: []string{"w*"}}}
	who := Who{User: "al", Email: "al@example.com", Groups: []string{"eng"}}
	held := []string{ReadTools, "read", "edit"}
	coverage := s.Coverage(held)
	for name, ask := range map[string]func() bool{
		"Allows":              func() bool { return s.Allows(who, Tools, "wipe") },
		"CoversTool":          func() bool { return s.CoversTool(held, "wipe") },
		"Coverage.CoversTool": func() bool { return coverage.CoversTool("write") },
	} {
		if !ask() {
			t.Errorf("%s says no", name)
		}
		if n := testing.AllocsPerRun(100, func() { ask() }); n != 0 {
			t.Errorf("%s allocates %v times", name, n)
		}
	}
}
