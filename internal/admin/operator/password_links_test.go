package operator

import (
	"testing"
	"time"
)

func TestPasswordLinksAreRefused(t *testing.T) {
	f, ctx := newFixture(t), t.Context()
	must(t, f.SetPassword(ctx, "bob", "a long password"))
	must(t, errorOf(f.InviteUser(ctx, NewUser{Name: "off"}, time.Hour)))
	must(t, f.SetUserDisabled(ctx, "off", true))
	invite := func(n NewUser, ttl time.Duration) func() error {
		return func() error { return errorOf(f.InviteUser(ctx, n, ttl)) }
	}
	reset := func(name string, ttl time.Duration) func() error {
		return func() error { return errorOf(f.ResetPassword(ctx, name, ttl)) }
	}
	f.wantRefusals([]refusal{
		{"a bad name", invite(NewUser{Name: "corp:pat"}, time.Hour), "not a user name"},
		{"a bad address", invite(NewUser{Name: "kim", Email: "kim"}, time.Hour), "not an email address"},
		{"no lifetime", invite(NewUser{Name: "kim"}, 0), "at most 30 days"},
		{"a user with a password", invite(NewUser{Name: "Bob"}, time.Hour), "has a password"},
		{"another address", invite(NewUser{Name: "alice", Email: "a@example.com"}, time.Hour), "invited already"},
		{"other groups", invite(NewUser{Name: "alice", Groups: []string{"ops"}}, time.Hour), "invited already"},
		{"another role", invite(NewUser{Name: "alice", Admin: true}, time.Hour), "invited already"},
		{"inviting a disabled user", invite(NewUser{Name: "off"}, time.Hour), "is disabled"},
		{"resetting a disabled user", reset("off", time.Hour), "is disabled"},
		{"a provider's user", reset("corp:pat", time.Hour), "signs in with corp"},
		{"nobody", reset("nobody", time.Hour), "there is no user"},
		{"too long a lifetime", reset("bob", maxLinkTTL+time.Second), "at most 30 days"},
	})
}

func TestInvitingAgainKeepsTheProfile(t *testing.T) {
	f, ctx := newFixture(t), t.Context()
	first, err := f.InviteUser(ctx, NewUser{Name: "Kim", Groups: []string{"ops", "eng"}, Admin: true}, time.Hour)
	must(t, err)
	for _, again := range []NewUser{{Name: "kim"}, {Name: "kim", Groups: []string{"eng", "ops"}, Admin: true}} {
		link, err := f.InviteUser(ctx, again, time.Hour)
		must(t, err)
		if link.URL == first.URL || link.ID != first.ID || !link.Admin || len(link.Groups) != 2 {
			t.Errorf("%+v gave %+v, after %+v", again, link, first)
		}
	}
	f.wantDetails(`invited, admin true, groups ["ops" "eng"]`, "invited again", "invited again")
}
