package policy

import (
	"fmt"
	"slices"
	"testing"
)

func TestAServerIsFoundByItsExactResourceOrName(t *testing.T) {
	servers := Servers{files, git}
	for key, want := range map[string]struct{ byResource, byName *Server }{
		"G":   {byResource: git},
		"git": {byName: git},
		"g":   {},
		"":    {},
	} {
		if servers.Find(key) != want.byResource || servers.Named(key) != want.byName {
			t.Errorf("%q finds %v by resource and %v by name", key, servers.Find(key), servers.Named(key))
		}
	}
}

func TestTheDefaultServerIsTheMarkedOrTheOnlyOne(t *testing.T) {
	marked := &Server{Name: "marked", Default: true}
	for name, c := range map[string]struct {
		servers Servers
		want    *Server
	}{
		"no server":   {nil, nil},
		"one server":  {Servers{files}, files},
		"none marked": {Servers{files, git}, nil},
		"one marked":  {Servers{files, marked, git}, marked},
	} {
		if got := c.servers.Default(); got != c.want {
			t.Errorf("%s: got %v", name, got)
		}
	}
}

func TestServersInAccessKeepItsOrder(t *testing.T) {
	access := []Access{{"G", []string{"push"}}, {"gone", nil}, {"F", nil}}
	if got := Resources(access); !slices.Equal(got, []string{"G", "gone", "F"}) {
		t.Errorf("the access names %q", got)
	}
	if got := (Servers{files, git}).InAccess(access).Resources(); !slices.Equal(got, []string{"G", "F"}) {
		t.Errorf("its servers are %q", got)
	}
	if got := ScopesOn(access, "other"); got != nil {
		t.Errorf("it holds %q on a server that it does not name", got)
	}
}

func TestMapScopesDropsServersThatAreGoneOrLeftWithNothing(t *testing.T) {
	withoutPush := func(_ *Server, scopes []string) []string {
		return Filter(scopes, func(scope string) bool { return scope != "push" })
	}
	for want, access := range map[string][]Access{
		"[{F [read]} {G [pull]}]": {{"F", []string{"read"}}, {"G", []string{"push", "pull"}}},
		"[{F [read]}]":            {{"G", []string{"push"}}, {"F", []string{"read"}}},
		"[]":                      {{"gone", []string{"read"}}},
	} {
		if got := fmt.Sprint(Servers{files, git}.MapScopes(access, withoutPush)); got != want {
			t.Errorf("%v: got %s, want %s", access, got, want)
		}
	}
}
