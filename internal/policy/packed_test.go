package policy

import (
	"fmt"
	"slices"
	"strings"
	"testing"
)

// These two names have the same digest.
const harmless, harmful = "read_hqe29", "drop_table_9ti1t"

func listOf(names ...string) (tools []Tool) {
	for _, name := range names {
		tools = append(tools, Tool{Name: name})
	}
	return tools
}

func numbered(prefix string, n int) (names []string) {
	for i := range n {
		names = append(names, fmt.Sprintf("%s_%05d", prefix, i))
	}
	return names
}

func TestOnlyAToolThatOwnsItsDigestIsPacked(t *testing.T) {
	for _, c := range []struct {
		listed []string
		packed bool
	}{
		{[]string{harmless}, true}, {nil, false}, {[]string{harmful}, false},
		{[]string{harmless, harmful}, false}, {[]string{harmful, harmless}, false},
	} {
		s := &Server{Catalog: NewCatalog(listOf(c.listed...))}
		held := s.Pack([]string{s.ToolScope(harmless)})
		if IsPacked(held[0]) != c.packed || !s.CoversTool(held, harmless) || s.CoversTool(held, harmful) {
			t.Errorf("with the tools %q it is packed as %q", c.listed, held)
		}
	}
}

func TestADigestDoesNotPassToAnotherTool(t *testing.T) {
	held := []string{packedPrefix + digest(harmless)}
	if held[0] != packedPrefix+digest(harmful) {
		t.Fatal("the names do not collide")
	}
	for name, listings := range map[string][][]string{
		"before the first listing":     {},
		"while it is not listed":       {{harmless}},
		"when it joins":                {{harmless}, {harmless, harmful}},
		"when it replaces the first":   {{harmless}, {harmful}, {harmful}},
		"some time after the first":    {{harmless}, {}, {harmful}},
		"when the first has gone":      {{harmless, harmful}, {harmful}},
		"after many tools came and go": {{harmless}, {harmful}, numbered("tool", maxOwners), {harmful}, {harmful}},
	} {
		s := &Server{Catalog: new(Catalog)}
		for _, names := range listings {
			s.Catalog.Set(listOf(names...))
		}
		covered := s.CoversTool(held, harmful) || s.Coverage(held).CoversTool(harmful)
		if covered || strings.Contains(fmt.Sprint(s.Unpack(held)), harmful) {
			t.Errorf("the other tool is opened %s", name)
		}
		if n := len(s.Catalog.current().owners); n > maxOwners {
			t.Errorf("%s, %d digests are remembered", name, n)
		}
	}
}

func TestAServerThatOnlyChecksTokensTrustsDigestsThatItCannotPlace(t *testing.T) {
	held := []string{packedPrefix + digest(harmless) + digest("unlisted")}
	s := &Server{TrustsDigests: true, Catalog: NewCatalog(listOf(harmless, harmful))}
	if !s.CoversTool(held, "unlisted") || s.CoversTool(held, harmful) || s.CoversTool(held, "other") {
		t.Error("it must open the unlisted tool that the token names, and no other")
	}
}

func FuzzCoverageAnswersLikeItsServer(f *testing.F) {
	for _, held := range []string{
		"mcp:tools", "mcp:tools:read b", "set tool:%61", "mcp:prompts tool:c",
		packedPrefix + digest("a") + digest(harmful),
	} {
		for _, name := range []string{"a", "b", "c", "set", harmful, ReadTools, AllPrompts} {
			f.Add(held, name)
		}
	}
	tools := append(listOf("b", "set", harmless, harmful), Tool{Name: "a", ReadOnly: true})
	s := &Server{Catalog: NewCatalog(tools), NamedScopes: map[string][]string{"set": {"*", "!b"}}}
	f.Fuzz(func(t *testing.T, scope, name string) {
		held := strings.Fields(scope)
		c := s.Coverage(held)
		if c.CoversTool(name) != s.CoversTool(held, name) || c.CoversScope(name) != s.CoversScope(held, name) {
			t.Errorf("they disagree on %q, holding %q", name, held)
		}
	})
}

// manyScopes is every operation on as many scopes as the server has tools.
func manyScopes(n int) map[string]func() {
	names, who := numbered("tool", n), Who{User: "a"}
	s := &Server{
		Resource: "R", SelfGuarded: true, Catalog: NewCatalog(listOf(names...)),
		Rules: []Rule{{Who: []string{"*"}, Tools: []string{"tool_*"}}},
	}
	var packed, unlisted []string
	for _, name := range names {
		packed, unlisted = append(packed, packedPrefix+digest(name)), append(unlisted, toolPrefix+"x"+name)
	}
	reversed := slices.Clone(names)
	slices.Reverse(reversed)
	return map[string]func(){
		"read packed":   func() { Servers{s}.AssignScopes(packed, (*Server).KnowsScope) },
		"read names":    func() { Servers{s}.AssignScopes(names, (*Server).KnowsScope) },
		"compact":       func() { Servers{s}.FormatCompactScope([]Access{{"R", names}}) },
		"tools in":      func() { s.ToolsIn(packed) },
		"unlisted":      func() { s.ToolsIn(unlisted) },
		"within":        func() { s.LimitScopes(names, reversed) },
		"within packed": func() { s.LimitScopes(names, packed) },
		"issuable":      func() { s.ScopesForToken(who, []string{AllTools}) },
		"covers":        func() { Servers{s}.CoversAccess([]Access{{"R", reversed}}, []Access{{"R", names}}) },
		"union":         func() { Union(names, reversed...) },
	}
}

func BenchmarkTwoThousandScopes(b *testing.B) {
	for name, run := range manyScopes(2000) {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				run()
			}
		})
	}
}
