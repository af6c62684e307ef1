package issue

import (
	"slices"

	"github.com/usher-mcp/usher/internal/grants"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/oauth/accesstoken"
	"github.com/usher-mcp/usher/internal/policy"
)

// maxActors bounds a chain of delegations.
const maxActors = 5

// Delegated returns what the operator's exchange_from rules let req's client have on another server, in return for
// the token subject. targets must not be empty.
func (r *Resolver) Delegated(req *Request, subject *grants.Token, targets policy.Servers) ([]policy.Access, error) {
	if len(targets) > 1 || countActors(subject.Claims.Actor) >= maxActors {
		return nil, oauth.Errorf(oauth.InvalidTarget,
			"a token for another server is for one server, after at most %d exchanges", maxActors)
	}
	target := targets[0]
	sources := r.Servers.All().InAccess(subject.Access)
	var scopes []string
	for _, rule := range target.Exchanges {
		if sources.Named(rule.Server) != nil && slices.Contains(rule.Clients, req.Client.ID) {
			scopes = policy.Union(scopes, rule.Scopes...)
		}
	}
	scopes = target.ForUser(r.userID).LimitScopes(scopes, req.Client.MaxScopes)
	clientQualifies := req.FromOperatorsConfidentialClient() && r.Servers.ClientMayUse(req.Client, target, false)
	if len(scopes) == 0 || !clientQualifies {
		err := oauth.Errorf(oauth.InvalidTarget,
			"this client may not trade this token for one for %s; "+
				"that needs a rule in its exchange_from, and a confidential client with that resource", target.Resource)
		if !clientQualifies {
			return nil, err
		}
		return nil, oauth.WithCure(err, "servers.NAME.exchange_from", "add a rule for this client to "+target.Name)
	}
	return []policy.Access{{Resource: target.Resource, Scopes: subject.Grant.ScopesAt(target, scopes)}}, nil
}

// DefaultDelegation returns the target of an exchange of another client's token that names none: the client's default
// server, if a rule lets it trade subject for a token there. Otherwise it returns nothing.
func (r *Resolver) DefaultDelegation(req *Request, subject *grants.Token) policy.Servers {
	server := r.DefaultServer(req.Client)
	if server == nil {
		return nil
	}
	targets := policy.Servers{server}
	if _, err := r.Delegated(req, subject, targets); err != nil {
		return nil
	}
	return targets
}

func countActors(latest *accesstoken.Actor) int {
	count := 0
	for actor := latest; actor != nil; actor = actor.Actor {
		count++
	}
	return count
}
