package operator

import (
	"errors"
	"slices"
	"strings"
	"testing"
)

const goodPassword = "long enough"

func TestRefusalsAboutUsersChangeNothing(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	ctx := t.Context()
	add := func(n NewUser) func() error {
		return func() error { return errorOf(f.AddUser(ctx, n)) }
	}
	addInGroup := func(group string) func() error {
		return add(NewUser{Name: "eve", Password: goodPassword, Groups: []string{group}})
	}
	set := func(name string, change UserChange) func() error {
		return func() error { return f.SetUser(ctx, name, change) }
	}
	setPassword := func(name, password string) func() error {
		return func() error { return f.SetPassword(ctx, name, password) }
	}
	f.wantRefusals([]refusal{
		{"no name", add(NewUser{Password: goodPassword}), "is not a user name"},
		{"a name like a provider's", add(NewUser{Name: "corp:eve", Password: goodPassword}), "is not a user name"},
		{"a taken name in capitals", add(NewUser{Name: "ALICE", Password: goodPassword}), `"alice" exists already`},
		{"a short password", add(NewUser{Name: "eve", Password: "short"}), "at least 8 characters"},
		{"a hash of another kind", add(NewUser{Name: "eve", BcryptHash: "$1$abc"}), "not a bcrypt hash"},
		{"no address", add(NewUser{Name: "eve", Email: "eve"}), "is not an email address"},
		{"an address with a name", add(NewUser{Name: "eve", Email: "Eve <e@example.com>"}), "is not an email address"},
		{"an empty group", addInGroup(""), "is not a group name"},
		{"a long group", addInGroup(strings.Repeat("g", 257)), "is not a group name"},
		{"a group that ends in a space", addInGroup("eng "), "is not a group name"},
		{"two groups as one", addInGroup("eng,ops"), "is not a group name"},
		{"a group with a control character", addInGroup("e\ng"), "is not a group name"},

		{"changing nobody", set("eve", UserChange{Admin: new(true)}), `there is no user "eve"`},
		{"changing to no address", set("alice", UserChange{Email: new("alice")}), "is not an email address"},
		{"changing to a bad group", set("alice", UserChange{Groups: []string{"a,b"}}), "is not a group name"},
		{"a provider's address", set("corp:pat", UserChange{Email: new("p@example.com")}), "signs in with corp"},
		{"a provider's groups", set("corp:pat", UserChange{Groups: []string{}}), "signs in with corp"},
		{"a provider's password", setPassword("corp:pat", goodPassword), "signs in with corp"},
		{"changing to a short password", setPassword("alice", "short"), "at least 8 characters"},
		{"nobody's password", setPassword("eve", goodPassword), "there is no user"},
		{"disabling nobody", func() error { return f.SetUserDisabled(ctx, "eve", true) }, "there is no user"},
		{"deleting nobody", func() error { return f.DeleteUser(ctx, "eve") }, "there is no user"},
	})
}

func TestAUserChangeSetsOnlyItsOwnFields(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	for _, c := range []struct { // each row starts from the one before
		change UserChange
		want   User
		detail string
	}{
		{UserChange{}, User{Email: "alice@example.com", Groups: []string{"eng"}}, "changed"},
		{UserChange{Email: new("")}, User{Groups: []string{"eng"}}, `changed, email ""`},
		{UserChange{Admin: new(true)}, User{Admin: true, Groups: []string{"eng"}}, "changed, admin true"},
		{UserChange{Groups: []string{"a", "a"}}, User{Admin: true, Groups: []string{"a"}}, `changed, groups ["a"]`},
		{UserChange{Admin: new(false), Groups: []string{}}, User{}, "changed, admin false, groups []"},
	} {
		must(t, f.SetUser(t.Context(), "Alice", c.change))
		got, err := f.User(t.Context(), "alice")
		must(t, err)
		if got.Email != c.want.Email || got.Admin != c.want.Admin || !slices.Equal(got.Groups, c.want.Groups) {
			t.Errorf("after %q the user is %+v", c.detail, got)
		}
		f.wantDetails(c.detail)
	}
}

func TestEventsNameTheAdministratorWhoActed(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	must(t, f.By("alice").SetUser(t.Context(), "corp:pat", UserChange{Admin: new(true)}))
	must(t, f.SetUserDisabled(t.Context(), "bob", true))
	f.wantDetails("changed, admin true; by alice", "disabled")
}

func TestDeletingAUserRemovesTheirGrantsAndHomes(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	var homes []string
	f.RemoveHomes = func(subject string) { homes = append(homes, subject) }
	must(t, f.DeleteUser(t.Context(), "alice"))
	if f.grantIDs() != "bob-app" || !slices.Equal(homes, []string{"id-alice"}) {
		t.Errorf("the grants %q are left, and the homes of %q were removed", f.grantIDs(), homes)
	}
	f.wantDetails("deleted, with every grant")
}

func TestOnlyTheCommandLineGetsAdviceAboutCommands(t *testing.T) {
	t.Parallel()
	refused, _ := errors.AsType[InputError](newFixture(t).DeleteUser(t.Context(), "eve"))
	const reason = `there is no user "eve"`
	if refused.Reason() != reason || refused.Error() != reason+"; `usher user list` shows them" {
		t.Errorf("the reason is %q, and the error %q", refused.Reason(), refused.Error())
	}
}
