package policy

import (
	"fmt"
	"net/url"
	"slices"
	"strings"
)

// Kind is a kind of thing that a server offers.
type Kind int

// The kinds that rules name.
const (
	Tools Kind = iota
	Prompts
	ResourceURIs
)

// Who is a caller as rules see one: a person, or a machine client.
type Who struct {
	User    string
	Email   string  // only ever a verified address
	Domain  *string // the organisation that the provider vouches for; nil means that of Email
	Groups  []string
	Machine string // the id of a client that acts for itself; then nothing else counts

	// A provider's user can keep their address or their groups from Usher. Every exclusion by those then applies.
	EmailUnknown, GroupsUnknown bool
}

// Rule gives the callers in Who what its patterns match.
type Rule struct {
	Who       []string `yaml:"who"`
	Tools     []string `yaml:"tools"`
	Prompts   []string `yaml:"prompts"`
	Resources []string `yaml:"resources"`
}

func (r *Rule) patterns(kind Kind) []string {
	return [...][]string{r.Tools, r.Prompts, r.Resources}[kind]
}

// CheckSelector says why s cannot stand in a list of callers, or returns nil.
func CheckSelector(s string) error {
	kind, name, _ := strings.Cut(s, ":")
	switch {
	case s == "*":
	case name == "" || !slices.Contains([]string{"user", "group", "domain", "email", "client"}, kind):
		return fmt.Errorf(`%q names nobody; write "*", or user:, group:, domain:, email: or client: and a name`, s)
	case strings.Contains(name, "*") || name != strings.TrimSpace(name):
		return fmt.Errorf("%q would be compared exactly; remove the wildcard or the space", s)
	case kind == "domain" && strings.Contains(name, "@"):
		return fmt.Errorf("%q has an @; write domain:example.com", s)
	}
	return nil
}

// Matches reports whether one of the selectors names w, and none of the exclusions among them does.
func (w Who) Matches(selectors []string) bool {
	included := false
	for _, selector := range selectors {
		if excluded, ok := Exclusion(selector); !ok {
			included = included || w.is(selector)
		} else if w.mayBe(excluded) {
			return false
		}
	}
	return included
}

// mayBe is the test for an exclusion, which gives w no benefit of the doubt.
func (w Who) mayBe(selector string) bool {
	kind, name, _ := strings.Cut(selector, ":")
	sameName := func(other string) bool { return w.Machine == "" && strings.EqualFold(name, other) }
	switch kind {
	case "user":
		return sameName(w.User)
	case "group":
		return w.GroupsUnknown || slices.ContainsFunc(w.Groups, sameName)
	case "email", "domain":
		byAddress := Who{Email: w.Email} // an address at the domain is enough, whoever vouches for the organisation
		return w.EmailUnknown || w.is(selector) || byAddress.is(selector)
	}
	return w.is(selector)
}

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
	}
	at := strings.LastIndex(w.Email, "@")
	return kind == "domain" && at > 0 && equalASCIIFold(name, w.Email[at+1:])
}

// equalASCIIFold does not take the Kelvin sign for a k, as Unicode folding would.
func equalASCIIFold(a, b string) bool { return len(a) == len(b) && strings.EqualFold(a, b) }

// AllowsCaller reports whether any rule names who.
func (s *Server) AllowsCaller(who Who) bool {
	return s.Rules == nil || slices.ContainsFunc(s.Rules, func(r Rule) bool { return who.Matches(r.Who) })
}

// RuleFor returns the index of the first rule that gives who this name, or -1.
func (s *Server) RuleFor(who Who, kind Kind, name string) int {
	if kind == ResourceURIs && climbs(name) {
		name = "" // which only * matches
	}
	return s.first(who, kind, func(patterns []string) bool { return MatchList(patterns, name) })
}

func (s *Server) first(who Who, kind Kind, fits func(patterns []string) bool) int {
	for i := range s.Rules {
		if r := &s.Rules[i]; fits(r.patterns(kind)) && who.Matches(r.Who) {
			return i
		}
	}
	return -1
}

// Allows reports whether who may use this tool, prompt or resource.
func (s *Server) Allows(who Who, kind Kind, name string) bool {
	return s.Rules == nil || s.RuleFor(who, kind, name) >= 0
}

// AllowsAny reports whether a rule gives who anything of this kind.
func (s *Server) AllowsAny(who Who, kind Kind) bool {
	return s.Rules == nil || s.first(who, kind, func(patterns []string) bool { return len(patterns) > 0 }) >= 0
}

// AllowsAll reports whether a rule gives who everything of this kind.
func (s *Server) AllowsAll(who Who, kind Kind) bool {
	return s.Rules == nil || s.first(who, kind, matchesAll) >= 0
}

// climbs reports whether a server could resolve uri to something outside the prefix that it shows.
func climbs(uri string) bool {
	for range 3 {
		if strings.ContainsFunc(uri, func(r rune) bool { return r < ' ' }) {
			return true
		}
		for segment := range strings.FieldsFuncSeq(uri, func(r rune) bool { return strings.ContainsRune(`/\?#;=:`, r) }) {
			if strings.TrimSpace(segment) == ".." {
				return true
			}
		}
		plain, err := url.PathUnescape(uri)
		if err != nil {
			// A lenient decoder would skip the stray % and go on.
			return strings.Contains(uri, "..") || strings.Contains(strings.ToLower(uri), "%2")
		}
		if plain == uri {
			return false
		}
		uri = plain
	}
	return true
}
