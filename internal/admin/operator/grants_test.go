package operator

import (
	"fmt"
	"testing"
)

func TestRefusalsAboutGrantsChangeNothing(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	revoke := func(which GrantFilter) func() error {
		return func() error { return errorOf(f.RevokeGrants(t.Context(), which)) }
	}
	list := func(which GrantFilter) func() error {
		return func() error { return errorOf(f.Grants(t.Context(), which, Page{})) }
	}
	f.wantRefusals([]refusal{
		{"every grant", revoke(GrantFilter{}), "name a grant, a user or a client"},
		{"an unknown grant", revoke(GrantFilter{ID: "none"}), `there is no grant "none"`},
		{"another user's grant", revoke(GrantFilter{ID: "alice-app", User: "bob"}), "there is no grant"},
		{"another client's grant", revoke(GrantFilter{ID: "alice-app", Client: "spa"}), "there is no grant"},
		{"an unknown user's grants", revoke(GrantFilter{User: "eve", Client: "app"}), "there is no user"},
		{"an unknown client's grants", revoke(GrantFilter{User: "alice", Client: "none"}), "there is no client"},
		{"listing an unknown user's grants", list(GrantFilter{User: "eve"}), "there is no user"},
	})
}

func TestRevokingEndsOnlyTheGrantsThatMatch(t *testing.T) {
	t.Parallel()
	const each = "on request"
	for _, c := range []struct {
		which   GrantFilter
		left    string
		details []string
	}{
		{GrantFilter{ID: "alice-app"}, "alice-spa bob-app", []string{each}},
		{GrantFilter{User: "alice"}, "bob-app", []string{each, each}},
		{GrantFilter{User: "alice", Client: "app"}, "alice-spa bob-app", []string{each}},
		{GrantFilter{Client: "app"}, "alice-spa", []string{"all of them, on request: 2", each, each}},
		{GrantFilter{Client: "registered"}, "alice-app alice-spa bob-app", []string{"all of them, on request: 0"}},
	} {
		f := newFixture(t)
		must(t, errorOf(f.RevokeGrants(t.Context(), c.which)))
		if left := f.grantIDs(); left != c.left {
			t.Errorf("%+v leaves %q, want %q", c.which, left, c.left)
		}
		f.wantDetails(c.details...)
	}
}

func TestALargeRevocationIsSummedUp(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	for i := range 101 {
		f.addGrant(fmt.Sprint(i), "id-pat", "app")
	}
	revoked, err := f.RevokeAndCount(t.Context(), GrantFilter{User: "corp:pat"})
	must(t, err)
	if revoked != 101 || len(f.events) != 1+100 || f.events[0].Detail != "all of them, on request: 101" {
		t.Errorf("%d were revoked, with %d events, of which the first is %+v", revoked, len(f.events), f.events[0])
	}
}

func TestAGrantIsListedWithItsNames(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	grants, err := f.Grants(t.Context(), GrantFilter{User: "bob"}, Page{})
	must(t, err)
	if len(grants) != 1 || grants[0].User != "bob" || grants[0].ClientName != "App" {
		t.Errorf("bob has %+v", grants)
	}
}
