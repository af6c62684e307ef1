package resource

import (
	"github.com/usher-mcp/usher/internal/mcpwire"
	"github.com/usher-mcp/usher/internal/policy"
)

// Decide serves a merge like any server, since its policy knows its members. This file has the denials for what only
// the gateway knows of them.

// WithServer returns p with another version of its policy.
func (p *Protected) WithServer(s *policy.Server) *Protected {
	other := *p
	other.Server = s
	return &other
}

// Forbid answers as for something that the rules do not allow, whatever the reason.
func (p *Protected) Forbid(kind policy.Kind, name string, modern bool, reason string) *Denial {
	return p.forbidUse(kind, name, modern).because("%s", reason)
}

// DecideUnplacedURI decides on a URI that names no member of the caller's. It passes if any resource could,
// and the rules are applied once the merge has found a member for it.
func (p *Protected) DecideUnplacedURI(c *Caller, uri string, modern bool) *Denial {
	denial := p.decideList(c, mcpwire.ResourceList, modern)
	if denial != nil && denial.ListsNothing() {
		return p.Forbid(policy.ResourceURIs, uri, modern, denial.Reason)
	}
	return denial
}

// StepUp challenges the client to ask for scope.
func StepUp(scope string) *Denial { return missingScope(scope) }

// AskForConsent challenges the client to send its user through consent again, for a member that needs it.
// scope is that of the tool which it has called. The token may cover it already, and then gains nothing by it.
func AskForConsent(member, scope string) *Denial {
	d := missingScope(scope)
	if d.Decision != InsufficientScope {
		return d
	}
	d.Error.Message = "The user has yet to allow access to " + member + "; authorize again to ask them"
	return d.because("its user's consent is older than this member's user_auth or forward_token")
}
