package policy

import (
	"slices"
	"strings"
	"testing"
)

func FuzzScopesStayOnTheirServer(f *testing.F) {
	for _, scope := range []string{
		"search", "a/search", "b/mcp:tools a/a/b", "a/b/search c/search",
		"tool:%73earch  openid", "a/ / b/tool:two%20words",
	} {
		f.Add(scope)
	}
	catalog := NewCatalog([]Tool{{Name: "search"}, {Name: "a/b"}, {Name: "two words"}})
	ss := Servers{
		{Name: "a", Resource: "https://a.example", Catalog: catalog},
		{Name: "b", Resource: "https://b.example", Catalog: catalog},
	}
	f.Fuzz(func(t *testing.T, scope string) {
		requested := strings.Fields(scope)
		access, _ := ss.AssignScopes(requested, (*Server).KnowsScope)
		for i, s := range ss {
			held := s.ParseTokenScope(ss.FormatScope(access), len(access))
			if !slices.Equal(held, access[i].Scopes) {
				t.Errorf("%q gives %q on %s, but its token holds %q", scope, access[i].Scopes, s.Name, held)
			}
			for _, one := range held {
				asked := slices.Contains(requested, one) || slices.Contains(requested, s.Name+"/"+one)
				if !IsScopeToken(one) || (!IsPacked(scope) && !asked) {
					t.Errorf("%q gives %q on %s", scope, one, s.Name)
				}
			}
		}
	})
}

func FuzzASelectorNamesOnlyWhomItSays(f *testing.F) {
	for _, selector := range []string{
		"*", "user:al", "user:", "group:eng", "email:AL@example.com", "domain:example.com",
		"domain:", "client:al", "client:ci", "email:al@e\u212aample.com",
	} {
		f.Add(selector)
	}
	f.Fuzz(func(t *testing.T, selector string) {
		if CheckSelector(selector) != nil {
			return
		}
		kind, name, _ := strings.Cut(selector, ":")
		person := slices.Contains([]string{"*", "user:al", "group:eng"}, selector) ||
			(kind == "email" && strings.ToLower(name) == "al@example.com") ||
			(kind == "domain" && strings.ToLower(name) == "example.com")
		for who, want := range map[*Who]bool{
			{User: "al", Email: "al@example.com", Groups: []string{"eng"}}: person,
			{Machine: "ci", User: "al"}:                                    selector == "*" || selector == "client:ci",
			{}:                                                             selector == "*",
		} {
			if who.Matches([]string{selector}) != want {
				t.Errorf("%q names %+v: want %v", selector, *who, want)
			}
		}
	})
}
