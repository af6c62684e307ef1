package policy

import (
	"fmt"
	"slices"
	"strings"
)

// Who is a caller as rules see one: a user, or a machine client.
//
// A new kind of selector goes in selectorKinds and the error of CheckSelector, and in both is and mayBe. It then
// works in rules, in admins and in a provider's allow. A new field must be filled in wherever a Who is made: for
// Usher's users in store.User.Who, and for other issuers' in internal/resource/verifier.
type Who struct {
	User    string
	Email   string  // only ever a verified address
	Domain  *string // the organisation that the provider vouches for; nil means that of Email
	Groups  []string
	Machine string // the id of a client that acts for itself; then nothing else counts

	// A provider's user can keep their address or their groups from Usher.
	// Every exclusion by address, or by group, then applies to that user.
	EmailUnknown, GroupsUnknown bool
}

// selectorKinds are what may stand before the colon of a selector such as group:eng.
var selectorKinds = []string{"user", "group", "domain", "email", "client"}

// CheckSelector says why selector cannot stand in a list of callers, or returns nil.
func CheckSelector(selector string) error {
	if selector == "*" {
		return nil
	}
	kind, name, _ := strings.Cut(selector, ":")
	switch {
	case name == "" || !slices.Contains(selectorKinds, kind):
		return fmt.Errorf(`%q names nobody; write "*", or user:, group:, domain:, email: or client: and a name`,
			selector)
	case strings.Contains(name, "*") || name != strings.TrimSpace(name):
		return fmt.Errorf("%q would be compared exactly; remove the wildcard or the space", selector)
	case kind == "domain" && strings.Contains(name, "@"):
		return fmt.Errorf("%q has an @; write domain:example.com", selector)
	}
	return nil
}

// Matches reports whether one of the selectors names w, and none of the exclusions among them does.
func (w Who) Matches(selectors []string) bool {
	included := false
	for _, selector := range selectors {
		excluded, isExclusion := Exclusion(selector)
		if !isExclusion {
			included = included || w.is(selector)
			continue
		}
		if w.mayBe(excluded) {
			return false
		}
	}
	return included
}

// mayBe reports whether selector could name w. It is the test for an exclusion, so it matches more than is does:
// it ignores the letter case of users and groups, and what Usher does not know about w counts as a match.
func (w Who) mayBe(selector string) bool {
	kind, name, _ := strings.Cut(selector, ":")
	sameName := func(other string) bool { return w.Machine == "" && strings.EqualFold(name, other) }
	switch kind {
	case "user":
		return sameName(w.User)
	case "group":
		return w.GroupsUnknown || slices.ContainsFunc(w.Groups, sameName)
	case "email", "domain":
		// An address at the domain is enough, whichever organisation the provider vouches for.
		byAddress := Who{Email: w.Email}
		return w.EmailUnknown || w.is(selector) || byAddress.is(selector)
	}
	return w.is(selector)
}

// is reports whether selector names w.
func (w Who) is(selector string) bool {
	kind, name, _ := strings.Cut(selector, ":")
	switch {
	case selector == "*":
		return true
	case w.Machine != "":
		return kind == "client" && name == w.Machine
	case kind == "user":
		return name == w.User
	case kind == "group":
		return slices.Contains(w.Groups, name)
	case kind == "email":
		return equalASCIIFold(name, w.Email)
	case kind == "domain" && w.Domain != nil:
		return w.Email != "" && equalASCIIFold(name, *w.Domain)
	case kind == "domain":
		at := strings.LastIndex(w.Email, "@")
		return at > 0 && equalASCIIFold(name, w.Email[at+1:])
	}
	return false
}

// equalASCIIFold compares without regard to letter case. It also compares the lengths in bytes,
// because Unicode folding alone would take the Kelvin sign for a k.
func equalASCIIFold(a, b string) bool { return len(a) == len(b) && strings.EqualFold(a, b) }
