package policy

import (
	"slices"
)

// Kind is a kind of thing that a server offers.
type Kind int

// The kinds that rules name.
const (
	Tools Kind = iota
	Prompts
	ResourceURIs
)

// Rule allows the callers in Who the tools, prompts and resources that its patterns match.
// A caller is allowed what any one rule allows.
//
// To add a condition to a rule, change these places:
//
//  1. The type: add a field here. Its yaml tag makes it a key of the settings file.
//  2. Its matching: Server.firstRule, below, tries each rule for RuleFor, Allows, AllowsAny and AllowsAll.
//     AllowsCaller reads only Who. A new kind of selector, such as group:, belongs in who.go instead.
//     Those also decide what lists and consent show. So a condition on a single call, such as on its arguments,
//     needs a question of its own here, which Decide in internal/resource/decide.go then asks.
//  3. Its check: checkRule in internal/config/check_rules.go refuses a rule that is malformed.
//  4. The pages that show it: rulesSection in internal/admin/console lists the rules, and whyAllowed there says
//     which one allows a call. docs/permissions.md describes them.
type Rule struct {
	Who       []string `yaml:"who"`
	Tools     []string `yaml:"tools"`
	Prompts   []string `yaml:"prompts"`
	Resources []string `yaml:"resources"`
}

// patterns returns the rule's patterns for one kind. It panics if kind is none of the constants.
func (r *Rule) patterns(kind Kind) []string {
	switch kind {
	case Tools:
		return r.Tools
	case Prompts:
		return r.Prompts
	case ResourceURIs:
		return r.Resources
	}
	panic("policy: unknown kind")
}

// AllowsCaller reports whether any rule names who.
func (s *Server) AllowsCaller(who Who) bool {
	return s.Rules == nil || slices.ContainsFunc(s.Rules, func(r Rule) bool { return who.Matches(r.Who) })
}

// RuleFor returns the index of the first rule that allows who this tool, prompt or resource, or -1.
func (s *Server) RuleFor(who Who, kind Kind, name string) int {
	if kind == ResourceURIs && mayTraverse(name) {
		name = "" // Such a URI may lead anywhere, so only the pattern * allows it.
	}
	return s.firstRule(who, kind, func(patterns []string) bool { return MatchList(patterns, name) })
}

// firstRule returns the index of the first rule that names who and whose patterns of this kind fit, or -1.
func (s *Server) firstRule(who Who, kind Kind, fits func(patterns []string) bool) int {
	for i := range s.Rules {
		rule := &s.Rules[i]
		if fits(rule.patterns(kind)) && who.Matches(rule.Who) {
			return i
		}
	}
	return -1
}

// Allows reports whether who may use this tool, prompt or resource.
func (s *Server) Allows(who Who, kind Kind, name string) bool {
	return s.Rules == nil || s.RuleFor(who, kind, name) >= 0
}

// AllowsAny reports whether a rule allows who anything of this kind.
func (s *Server) AllowsAny(who Who, kind Kind) bool {
	notEmpty := func(patterns []string) bool { return len(patterns) > 0 }
	return s.Rules == nil || s.firstRule(who, kind, notEmpty) >= 0
}

// AllowsAll reports whether a rule allows who everything of this kind.
func (s *Server) AllowsAll(who Who, kind Kind) bool {
	return s.Rules == nil || s.firstRule(who, kind, matchesAll) >= 0
}
