package resource

import (
	"fmt"

	"github.com/usher-mcp/usher/internal/policy"
)

const noRuleForCaller = "no rule names this caller"

// WhyNot tells the operator why CouldUse is false. Rules are numbered from 1, as on the server's page.
func (p *Protected) WhyNot(c *Caller, kind policy.Kind, name string) string {
	s := p.Server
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
	return fmt.Sprintf("the client's maximum scopes do not cover this %s", nounOf(kind))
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
