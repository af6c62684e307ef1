package identity

import (
	"errors"
	"strings"
	"testing"
	"time"
)

// reset gives a user a password link, and returns its token.
func (f *fixture) reset(name string, ttl time.Duration) string {
	f.t.Helper()
	user, err := f.store.UserNamed(f.t.Context(), name)
	if err != nil {
		f.t.Fatal(err)
	}
	link, address := NewPasswordLink(user.ID, ttl)
	if err := f.store.SetPasswordLink(f.t.Context(), user, link); err != nil {
		f.t.Fatal(err)
	}
	_, token, _ := strings.Cut(address, "=")
	return token
}

func (f *fixture) spend(token, password string) error {
	user, err := f.UserOfLink(f.t.Context(), token)
	if err != nil {
		return err
	}
	_, err = f.SpendLink(f.t.Context(), user, password)
	return err
}

func TestALinkSetsOneUsersPasswordOnce(t *testing.T) {
	f := newFixture(t, false)
	replaced := f.reset("user0", time.Hour)
	token := f.reset("user0", time.Hour)
	f.reset("user1", time.Hour)
	const chosen = "a new password"
	for _, c := range []struct {
		name, token, password string
		want                  error
	}{
		{"none", "", chosen, ErrDeadLink},
		{"cut short", token[:len(token)-1], chosen, ErrDeadLink},
		{"replaced", replaced, chosen, ErrDeadLink},
		{"expired", f.reset("user2", -time.Second), chosen, ErrDeadLink},
		{"for a user with another link", strings.TrimSuffix(token, "0") + "1", chosen, ErrDeadLink},
		{"for a user with no link", strings.TrimSuffix(token, "0") + "3", chosen, ErrDeadLink},
		{"short password", token, "short", ErrPasswordLength},
		{"long password", token, strings.Repeat("x", maxPassword+1), ErrPasswordLength},
		{"good", token, chosen, nil},
		{"spent", token, "a third password", ErrDeadLink},
	} {
		if err := f.spend(c.token, c.password); !errors.Is(err, c.want) {
			t.Errorf("%s: got %v, want %v", c.name, err, c.want)
		}
	}
	f.want(signedIn, 1, 1, Attempt{Name: "user0", Password: chosen})
	f.want(refused, 1, 1, right("user0"))
	f.want(signedIn, 1, 1, right("user1"))
}

func TestAResetLiftsOnlyItsUsersThrottles(t *testing.T) {
	f := newFixture(t, true)
	atLaptop := func(a Attempt) Attempt {
		a.Device = "laptop"
		return a
	}
	lockOut := func(name string) {
		f.want(refused, burst, 1, wrong(name))
		f.want(throttled, 1, 1, right(name))
	}
	lockOut("user0")
	lockOut("user1")
	f.want(refused, burst, 1, atLaptop(wrong("user0")))
	f.want(throttled, 1, 1, atLaptop(right("user0")))

	token := f.reset("user0", time.Hour)
	f.want(signedIn, 1, 1, right("user0"))
	f.want(signedIn, 1, 1, atLaptop(right("user0")))

	lockOut("user0") // while the link is on its way
	if err := f.spend(token, password); err != nil {
		t.Fatal(err)
	}
	f.want(signedIn, 1, 1, right("user0"))
	f.want(throttled, 1, 1, right("user1"))
}
