package identity

import (
	"strings"
	"testing"

	"github.com/usher-mcp/usher/internal/store"
)

// setEmails gives each of the users the address that follows their name.
func (f *fixture) setEmails(pairs ...string) {
	f.t.Helper()
	for i := 0; i < len(pairs); i += 2 {
		setEmail := func(u *store.User) { u.Email = pairs[i+1] }
		if err := f.store.UpdateUser(f.t.Context(), pairs[i], setEmail); err != nil {
			f.t.Fatal(err)
		}
	}
}

func TestWhomATypedNameMeans(t *testing.T) {
	f := newFixture(t, false)
	f.setEmails("user0", "O'Brien@example.com", "user1", "team@example.com", "user2", "team@example.com",
		"user3", "named@example.com", "gone", "gone@example.com")
	if err := f.store.AddUser(t.Context(), &store.User{ID: "named", Name: "named@example.com"}); err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct{ typed, outcome string }{
		{" o'brien@EXAMPLE.com ", signedIn},
		{"team@example.com", refused},
		{"user1", signedIn},
		{"named@example.com", refused}, // It means the user with that name, and not user3.
		{"gone@example.com", refused},
		{"", refused},
		{"@" + strings.Repeat("x", 60_000), refused},
	} {
		f.want(c.outcome, 1, 1, right(c.typed))
	}
	const event = "auth_failure||sign-in refused: several local users have that address, so each must sign in by name"
	if _, ok := f.events.Load(event); !ok {
		t.Error("the audit log does not explain the shared address")
	}
}

func TestANameAndItsAddressShareAThrottle(t *testing.T) {
	f := newFixture(t, true)
	f.setEmails("user0", "kim@example.com")
	f.want(refused, 1, 1, wrong("user0"))
	f.want(refused, 1, 1, wrong("Kim@example.com"))
	f.want(throttled, 1, 1, right("user0"))
	f.want(throttled, 1, 1, right("kim@example.com"))
}

func TestKnownUnknownAndSharedAddressesAreThrottledAlike(t *testing.T) {
	f := newFixture(t, true)
	f.setEmails("user0", "o'brien@example.com", "user1", "team@example.com", "user2", "team@example.com")
	for _, typed := range []string{"o'brien@example.com", "o'neil@example.com", "o'hara@x.test", "team@example.com"} {
		f.want(refused, burst, 1, wrong(typed))
		f.want(throttled, 1, 1, wrong(strings.ToUpper(typed)))
	}
	f.want(signedIn, 1, 1, right("user1"))
}

func TestAnotherSpellingOfANameDoesNotTellWhetherItExists(t *testing.T) {
	f := newFixture(t, true)
	if err := f.store.AddUser(t.Context(), &store.User{ID: "kim", Name: "kim", ThrottleID: "reset"}); err != nil {
		t.Fatal(err)
	}
	for _, rest := range []string{"im", "ate"} {
		f.want(refused, burst, 1, wrong("\u212a"+rest)) // the Kelvin sign, whose lower case is k
		f.want(throttled, 1, 1, wrong("k"+rest))
	}
}
