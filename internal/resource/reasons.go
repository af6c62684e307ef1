package resource

import (
	"fmt"

	"github.com/usher-mcp/usher/internal/policy"
)

const noRuleForCaller = "no rule names this caller"

// WhyNot tells the operator why CouldUse is false. Rules are numbered from 1, as on the server's page.
func (p *Protected) WhyNot(c *Caller, kind policy.Kind, name string) string {
	s := p.Server
	if s.IsMerge() {
		return p.whyNotAtMerge(c, kind, name)
	}
	_, isListed := s.Catalog.Tool(name)
	isUnknown := kind == policy.Tools && !isListed && len(s.Catalog.Tools()) > 0
	switch {
	case !s.Allows(c.Who, kind, name) && isUnknown:
		return "no such tool: the server does not list it, and no rule allows it"
	case !s.Allows(c.Who, kind, name):
		return p.whyNoRule(c.Who, kind, name)
	case kind == policy.Tools && s.IsBlocked(name):
		return fmt.Sprintf("the tool is new, has changed or is not listed, and tool_changes is block; "+
			"see usher server accept %s", s.Name)
	}
	return beyondMaxScopes(kind)
}

func beyondMaxScopes(kind policy.Kind) string {
	return fmt.Sprintf("the client's maximum scopes do not cover this %s", nounOf(kind))
}

// whyNotAtMerge is WhyNot for a merge. It says whether the member refuses, or the merge.
func (p *Protected) whyNotAtMerge(c *Caller, kind policy.Kind, name string) string {
	s := p.Server
	m, own := s.MemberOf(kind, name)
	mergeAllows := s.Rules == nil || s.RuleFor(c.Who, kind, name) >= 0
	switch {
	case m == nil && kind != policy.ResourceURIs:
		return fmt.Sprintf("no such %s: it lacks the prefix of a member, or has been renamed", nounOf(kind))
	case m != nil && (!m.Server.Allows(c.Who, kind, own) || (kind == policy.Tools && m.Server.IsBlocked(own))):
		member := Protected{Config: Config{Server: m.Server}}
		return fmt.Sprintf("the member %s refuses: %s", m.Server.Name, member.WhyNot(c, kind, own))
	case !mergeAllows:
		return fmt.Sprintf("the merge %s refuses: %s", s.Name, p.whyNoRule(c.Who, kind, name))
	case !s.Allows(c.Who, kind, name):
		return "no member's rules allow this resource"
	}
	return beyondMaxScopes(kind)
}

// whyNoRule names the exclusion without which a rule would allow the use, if there is one.
func (p *Protected) whyNoRule(who policy.Who, kind policy.Kind, name string) string {
	rule, exclusion := p.Server.ExclusionFor(who, kind, name)
	switch {
	case rule >= 0:
		return fmt.Sprintf("rule %d takes it away with %q, and no other rule allows this %s",
			rule+1, exclusion, nounOf(kind))
	case !p.Server.AllowsCaller(who):
		return noRuleForCaller
	}
	return fmt.Sprintf("no rule that names this caller allows this %s", nounOf(kind))
}
