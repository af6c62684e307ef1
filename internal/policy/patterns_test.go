package policy

import (
	"strings"
	"testing"
)

func TestAnExclusionTakesAwayFromItsList(t *testing.T) {
	for _, c := range []struct {
		patterns, name string
		want           bool
	}{
		{"* !delete_*", "read", true},
		{"* !delete_*", "delete_all", false},
		{"!delete_* *", "delete_all", false},
		{"delete_all !delete_*", "delete_all", false},
		{"!delete_*", "read", false},
		{"read !delete_*", "!delete_all", false},
		{"* !wipe", "WIPE", false},
		{"* !wipe", " wipe ", false},
		{"* !wipe", "w\u0131pe", false},
		{"read", "READ", false},
	} {
		if got := MatchList(strings.Fields(c.patterns), c.name); got != c.want {
			t.Errorf("%q in [%s]: %v", c.name, c.patterns, got)
		}
	}
}

func TestAnExclusionHoldsWithinItsRule(t *testing.T) {
	s := &Server{Rules: []Rule{
		{Who: []string{"*", "!group:temps", "!client:ci", "!domain:partner.example"}, Tools: []string{"*", "!wipe"}},
		{Who: []string{"user:root"}, Tools: []string{"wipe"}},
	}}
	for _, c := range []struct {
		who        Who
		read, wipe bool
	}{
		{Who{User: "alice"}, true, false},
		{Who{User: "root"}, true, true},
		{Who{User: "root", Groups: []string{"temps"}}, false, true},
		{Who{Machine: "cd"}, true, false},
		{Who{Machine: "ci"}, false, false},
		{Who{User: "pat", Email: "pat@partner.example"}, false, false},
		{Who{User: "pat", Email: "pat@partner.example", Domain: new("")}, false, false},
	} {
		if s.Allows(c.who, Tools, "read") != c.read || s.Allows(c.who, Tools, "wipe") != c.wipe {
			t.Errorf("%+v: want read %v and wipe %v", c.who, c.read, c.wipe)
		}
		if s.AllowsCaller(c.who) != (c.read || c.wipe) || s.AllowsAll(c.who, Tools) {
			t.Errorf("%+v is admitted wrongly, or to everything", c.who)
		}
	}
}

func TestWhatIsUnknownFallsUnderAnExclusion(t *testing.T) {
	for _, c := range []struct {
		who       Who
		exclusion string
		among     bool
	}{
		{Who{User: "carol"}, "!user:Carol", false},
		{Who{User: "a", Groups: []string{"contractors"}}, "!group:Contractors", false},
		{Who{User: "a"}, "!group:contractors", true},
		{Who{User: "a", GroupsUnknown: true}, "!group:contractors", false},
		{Who{User: "a", GroupsUnknown: true}, "!domain:partner.example", true},
		{Who{User: "a", EmailUnknown: true}, "!domain:partner.example", false},
		{Who{User: "a", EmailUnknown: true}, "!email:x@partner.example", false},
		{Who{User: "a", EmailUnknown: true, GroupsUnknown: true}, "!user:b", true},
	} {
		if got := c.who.Matches([]string{"*", c.exclusion}); got != c.among {
			t.Errorf("%+v with %s: got %v", c.who, c.exclusion, got)
		}
	}
}

func TestAListIsDescribedWithItsExclusionsLast(t *testing.T) {
	for patterns, want := range map[string]string{
		"":                          "",
		"read_* list_*":             "read_*, list_*",
		"!read_key read_* !read_id": "read_*, except read_key, read_id",
	} {
		if got := DescribeList(strings.Fields(patterns)); got != want {
			t.Errorf("[%s]: got %q, want %q", patterns, got, want)
		}
	}
}
