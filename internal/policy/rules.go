package policy

import (
	"iter"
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
// A condition is either on the caller or on a single call. A new kind of selector, such as group:, needs no field
// here; see Who. A new kind of condition on an argument goes in Condition.
//
// To add a condition on the caller:
//
//  1. Add a field here. Its yaml tag makes it a key of the settings file.
//  2. Check it in appliesTo, which every question about a rule asks.
//  3. Refuse a malformed one in checkRule, in internal/config/check_rules.go.
//  4. Show it in rulesSection, in internal/admin/console, and in describeRule, in internal/config.
//  5. Describe it in docs/permissions.md.
type Rule struct {
	Who       []string `yaml:"who"`
	Tools     []string `yaml:"tools"` // patterns, and names of scopes
	Prompts   []string `yaml:"prompts"`
	Resources []string `yaml:"resources"`

	// Arguments holds what each call of Tools must meet, by the argument's dotted path. Conditions hide no tool
	// from lists and consent, so only RuleForCall, in internal/resource, checks them.
	Arguments map[string]Condition `yaml:"arguments"`
}

// appliesTo reports whether who meets the rule's conditions on the caller.
func (r *Rule) appliesTo(who Who) bool { return who.Matches(r.Who) }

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

// AllowsCaller reports whether any rule names who. At a merge, so must a member's.
func (s *Server) AllowsCaller(who Who) bool {
	if s.IsMerge() && !s.anyMember(func(member *Server) bool { return member.AllowsCaller(who) }) {
		return false
	}
	return s.Rules == nil || slices.ContainsFunc(s.Rules, func(r Rule) bool { return r.appliesTo(who) })
}

// RuleFor returns the index of the first rule that allows who this tool, prompt or resource, or -1.
// It takes no notice of conditions on arguments, nor of the rules of a merge's members.
func (s *Server) RuleFor(who Who, kind Kind, name string) int {
	name = s.asMatched(kind, name)
	return s.firstRule(who, func(r *Rule) bool { return s.names(r.patterns(kind), kind, name) })
}

// asMatched returns what patterns are matched against. A URI that climbs may lead anywhere, so only * allows it.
// A merge's rules name a resource by its member's own URI.
func (s *Server) asMatched(kind Kind, name string) string {
	if kind != ResourceURIs {
		return name
	}
	if m, own := s.MemberOf(kind, name); m != nil {
		name = own
	}
	if mayTraverse(name) {
		return ""
	}
	return name
}

// names reports whether a rule's patterns of this kind name something.
func (s *Server) names(patterns []string, kind Kind, name string) bool {
	if kind == Tools {
		return s.NamesTool(patterns, name)
	}
	return MatchList(patterns, name)
}

// ExclusionFor returns the index of the first rule that would allow who this tool, prompt or resource if it had no
// exclusions, and an exclusion that prevents it. The index is -1 if there is no such rule.
func (s *Server) ExclusionFor(who Who, kind Kind, name string) (rule int, exclusion string) {
	name = s.asMatched(kind, name)
	includes := func(entry string) bool { return !IsExclusion(entry) }
	for i, r := range s.Rules {
		selectors := Filter(r.Who, includes)
		patterns := Filter(r.patterns(kind), includes)
		if !who.Matches(selectors) || !s.names(patterns, kind, name) {
			continue
		}
		for _, entry := range Filter(r.Who, IsExclusion) {
			if !who.Matches([]string{"*", entry}) {
				return i, entry
			}
		}
		for _, entry := range Filter(r.patterns(kind), IsExclusion) {
			if !s.names([]string{"*", entry}, kind, name) {
				return i, entry
			}
		}
	}
	return -1, ""
}

// RulesForTool yields the index of each rule that allows who this tool, with or without conditions.
func (s *Server) RulesForTool(who Who, tool string) iter.Seq[int] {
	return func(yield func(int) bool) {
		for i := range s.Rules {
			rule := &s.Rules[i]
			if s.NamesTool(rule.Tools, tool) && rule.appliesTo(who) && !yield(i) {
				return
			}
		}
	}
}

// firstRule returns the index of the first rule that fits and names who, or -1.
func (s *Server) firstRule(who Who, fits func(*Rule) bool) int {
	for i := range s.Rules {
		rule := &s.Rules[i]
		if fits(rule) && rule.appliesTo(who) {
			return i
		}
	}
	return -1
}

// Allows reports whether who may use this tool, prompt or resource.
func (s *Server) Allows(who Who, kind Kind, name string) bool {
	return (s.Rules == nil || s.RuleFor(who, kind, name) >= 0) && s.memberAllows(who, kind, name)
}

// AllowsAny reports whether a rule allows who anything of this kind. At a merge, so must a member's.
func (s *Server) AllowsAny(who Who, kind Kind) bool {
	if s.IsMerge() && !s.anyMember(func(member *Server) bool { return member.AllowsAny(who, kind) }) {
		return false
	}
	givesAny := func(r *Rule) bool { return len(r.patterns(kind)) > 0 }
	return s.Rules == nil || s.firstRule(who, givesAny) >= 0
}

// AllowsAll reports whether a rule allows who everything of this kind, with any arguments.
// At a merge, so must one of each member's.
func (s *Server) AllowsAll(who Who, kind Kind) bool {
	if s.anyMember(func(member *Server) bool { return !member.AllowsAll(who, kind) }) {
		return false
	}
	givesAll := func(r *Rule) bool {
		if kind == Tools {
			return s.namesAllTools(r.Tools) && len(r.Arguments) == 0
		}
		return matchesAll(r.patterns(kind))
	}
	return s.Rules == nil || s.firstRule(who, givesAll) >= 0
}
