package identity

import (
	"context"
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/identity/provider"
	"github.com/usher-mcp/usher/internal/store"
)

func TestWhichUsersAreAllowed(t *testing.T) {
	isAllowed := AllowedBy(map[string]config.Provider{
		"corp": {Allow: []string{"group:staff", "user:corp:ann", "user:42"}},
	})
	staff := []string{"staff"}
	for name, c := range map[string]struct {
		user store.User
		want bool
	}{
		"a local user":          {store.User{Name: "bob"}, true},
		"a disabled local user": {store.User{Name: "bob", Disabled: true}, false},
		"by group":              {store.User{Provider: "corp", Groups: staff}, true},
		"by name":               {store.User{Provider: "corp", Name: "corp:ann"}, true},
		"by bare subject":       {store.User{Provider: "corp", Name: "corp:42", Subject: "42"}, true},
		"by no rule":            {store.User{Provider: "corp", Name: "corp:43", Subject: "43"}, false},
		"disabled":              {store.User{Provider: "corp", Groups: staff, Disabled: true}, false},
		"of a removed provider": {store.User{Provider: "gone", Groups: staff}, false},
	} {
		if got := isAllowed(&c.user); got != c.want {
			t.Errorf("%s: got %v", name, got)
		}
	}
}

func TestWhichNamesASignInMayHave(t *testing.T) {
	c := newCorp(t)
	c.check(c.Store.AddUser(t.Context(), &store.User{ID: "1", Name: "taken"}))
	const unusable = "no usable name"
	for _, row := range []struct{ subject, name, refusal string }{
		{"1", "ann", ""},
		{"2", strings.Repeat("a", 512), ""},
		{"3", strings.Repeat("a", 513), unusable},
		{"4", "", unusable},
		{"5", "client:ci", unusable},
		{"6", "usher:gateway", unusable},
		{"7", "two\nlines", unusable},
		{"8", "bad\xffbyte", unusable},
		{"9\x00", "bob", unusable},
		{"10", "taken", "another account has this name"},
		{"1", "taken", "another account has this name"},
	} {
		c.Hook = func(_ context.Context, l *Login) error {
			l.User = row.name
			return nil
		}
		_, err := c.SignIn(t.Context(), "corp", identityIn(row.subject, "staff"), &provider.Tokens{})
		wantRefusal(t, err, row.refusal)
	}
}

func TestWhatALaterSignInDoesToTheLoginsThatAUserHas(t *testing.T) {
	hookReturns := func(err error) func(*corp, *store.User) {
		return func(c *corp, _ *store.User) { c.Hook = func(context.Context, *Login) error { return err } }
	}
	disable := func(c *corp, u *store.User) {
		c.check(c.Store.UpdateUser(c.t.Context(), u.ID, func(u *store.User) { u.Disabled = true }))
	}
	moveIssuer := func(c *corp, _ *store.User) { c.setIssuer(c.settingsOf("corp").Issuer + "/other") }
	for name, row := range map[string]struct {
		change      func(*corp, *store.User)
		group       string
		refusal     string
		keepsTokens bool
	}{
		"nothing has changed": {hookReturns(nil), "staff", "", true},
		"left the group":      {hookReturns(nil), "sales", "not allowed to sign in", false},
		"the hook refuses":    {hookReturns(refusal("on leave")), "staff", "on leave", false},
		"disabled":            {disable, "staff", "disabled", true},
		"another issuer":      {moveIssuer, "staff", "was another issuer", true},
	} {
		t.Run(name, func(t *testing.T) {
			c := newCorp(t)
			ann := c.signInAnn(tokensConfirmed(0))
			row.change(c, ann)
			// This sign-in brings no refresh token, so the first one is to be kept.
			_, err := c.SignIn(t.Context(), "corp", identityIn("ann", row.group), &provider.Tokens{Access: "a"})
			wantRefusal(t, err, row.refusal)
			if kept := c.recordOf(ann).Refresh == "refresh1"; kept != row.keepsTokens {
				t.Errorf("the refresh token is kept: %v", kept)
			}
			if name != "disabled" { // There the store has ended the session.
				c.wantAnnSignedIn(row.keepsTokens)
			}
		})
	}
}

func TestAHookThatFailsSignsNobodyOut(t *testing.T) {
	c := newCorp(t)
	c.signInAnn(tokensConfirmed(0))
	failure := errors.New("the directory is down")
	c.Hook = func(context.Context, *Login) error { return failure }
	_, err := c.SignIn(t.Context(), "corp", identityIn("ann", "staff"), &provider.Tokens{})
	if !errors.Is(err, failure) {
		t.Errorf("got %v", err)
	}
	c.wantAnnSignedIn(true)
}

func TestAnAddressFromTheHookDoesNotInheritTheProvidersDomain(t *testing.T) {
	c := newCorp(t)
	for email, keepsDomain := range map[string]bool{"ann@corp.test": true, "ann@other.test": false} {
		c.Hook = func(_ context.Context, l *Login) error {
			l.Email = email
			return nil
		}
		id := identityIn("ann", "staff")
		id.Email = "ann@corp.test"
		id.Domain = new("corp.test")
		ann, err := c.SignIn(t.Context(), "corp", id, &provider.Tokens{})
		c.check(err)
		if ann.Email != email || (ann.Domain != nil) != keepsDomain {
			t.Errorf("%s: got the address %s and the domain %v", email, ann.Email, ann.Domain)
		}
	}
}

func TestWhatAnIdentityAssertionDoes(t *testing.T) {
	for name, row := range map[string]struct {
		subject, claims string
		refusal         string
		groups          []string
		annSignedIn     bool
	}{
		"creates a user":       {"bob", `{"sub": "bob", "groups": ["staff"]}`, "", []string{"staff"}, true},
		"refuses a new user":   {"bob", `{"sub": "bob"}`, "not allowed", nil, true},
		"keeps unnamed groups": {"ann", `{"sub": "ann"}`, "", []string{"staff"}, true},
		"replaces the groups":  {"ann", `{"sub": "ann", "groups": ["a", "staff"]}`, "", []string{"a", "staff"}, true},
		"signs out who left":   {"ann", `{"sub": "ann", "groups": []}`, "not allowed", nil, false},
		"cannot be read":       {"ann", `[]`, "cannot unmarshal", nil, true},
	} {
		t.Run(name, func(t *testing.T) {
			c := newCorp(t)
			c.signInAnn(tokensConfirmed(0))
			u, err := c.Asserted(t.Context(), "corp", row.subject, []byte(row.claims))
			wantRefusal(t, err, row.refusal)
			if err == nil && !slices.Equal(u.Groups, row.groups) {
				t.Errorf("got the groups %q", u.Groups)
			}
			c.wantAnnSignedIn(row.annSignedIn)
		})
	}
}

func TestAnIdentityAssertionOfAnotherIssuerIsRefused(t *testing.T) {
	c := newCorp(t)
	c.signInAnn(tokensConfirmed(0))
	c.setIssuer(c.settingsOf("corp").Issuer + "/other")
	_, err := c.Asserted(t.Context(), "corp", "ann", []byte(`{"sub": "ann"}`))
	wantRefusal(t, err, "was another issuer")
}
