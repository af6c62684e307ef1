package identity

import (
	"context"
	"fmt"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/identity/provider"
	"github.com/usher-mcp/usher/internal/store"
)

func TestARefusalSaysWhatTheRulesSaw(t *testing.T) {
	c := newCorp(t)
	var many []string
	for n := range 500 {
		many = append(many, fmt.Sprintf("group-%03d", n))
	}
	for want, id := range map[string]provider.Identity{
		`email "a@example.com" (verified); groups "a", "b\", c"`: {
			Email: "a@example.com", Groups: []string{"a", `b", c`},
		},
		`email "a@example.com" (verified), domain ""; no groups`: {Email: "a@example.com", Domain: new("")},
		`email "a@example.com" (not verified: why); no groups`:   {UnverifiedEmail: "a@example.com", WhyNoEmail: "why"},
		`no email (this); no groups (that)`:                      {WhyNoEmail: "this", WhyNoGroups: "that"},
		`"group-017", 482 more`: {
			UnverifiedEmail: strings.Repeat("a", 1000), WhyNoEmail: "email_verified is false", Groups: many,
		},
	} {
		id.Subject = "ann"
		_, err := c.SignIn(t.Context(), "corp", &id, &provider.Tokens{})
		if err == nil || err.Error() != "this account is not allowed to sign in here" {
			t.Fatalf("the client is told %v", err)
		}
		event := audit.Stamp(t.Context(), audit.Event{Detail: "provider corp: " + audit.DetailOf(err)})
		if !strings.HasSuffix(event.Detail, want) {
			t.Errorf("got %s, want it to end in %s", event.Detail, want)
		}
	}
}

func TestTheRevocationOfAUserWhoLeftSaysWhy(t *testing.T) {
	for want, answers := range map[string][2]jsonReply{
		`groups "sales"`:                  {newTokens, annInSales},
		`answered 400 "invalid_grant"`:    {invalidGrant, annInStaff},
		"rejects its own access token":    {newTokens, {401, `{}`}},
		`(the claim "groups" is missing)`: {newTokens, {200, `{"sub": "ann"}`}},
	} {
		t.Run(want, func(t *testing.T) {
			c := newCorp(t)
			ann := c.signInAnn(tokensConfirmed(0))
			c.check(c.Store.AddClient(t.Context(), &store.Client{ID: "editor"}))
			grant := &store.Grant{ID: "g", UserID: ann.ID, ClientID: "editor", ExpiresAt: ago(-day)}
			c.check(c.Store.AddGrant(t.Context(), grant))
			var detail string
			c.Audit = func(_ context.Context, e audit.Event) { detail = e.Detail }
			c.answer(answers[0], answers[1])
			if err := c.Check(t.Context(), ann); err == nil || !strings.Contains(detail, want) {
				t.Errorf("got %v, and the detail %s", err, detail)
			}
		})
	}
}

func TestARefusedIdentityAssertionNamesItsUser(t *testing.T) {
	c := newCorp(t)
	_, err := c.Asserted(t.Context(), "corp", "bob", []byte(`{"sub": "bob", "groups": "sales"}`))
	if err == nil || !strings.HasSuffix(audit.DetailOf(err), `groups "sales"; provider corp, subject "bob"`) {
		t.Errorf("got %v", err)
	}
}

func TestWhyAPasswordWasRefused(t *testing.T) {
	for want, user := range map[string]store.User{
		"sign-in refused": {Name: "ann", PasswordHash: "x"},
		"sign-in refused: no local user has that name": {},
		"sign-in refused: the user is disabled":        {Name: "ann", PasswordHash: "x", Disabled: true},
		"sign-in refused: the user has no password":    {Name: "ann"},
	} {
		if got := refusalEvent(&user).Detail; got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
