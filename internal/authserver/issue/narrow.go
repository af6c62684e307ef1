package issue

import (
	"context"
	"slices"

	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/policy"
)

// Narrow returns the access that a token request asks for with its resource parameters and with scope. That may not
// go beyond maxAccess. Where the request says nothing, it asks for defaultAccess.
func (r *Resolver) Narrow(
	ctx context.Context, req *Request, scope string, defaultAccess, maxAccess []policy.Access,
) ([]policy.Access, error) {
	all := r.Servers.All()
	targets, err := r.NamedServers(all.InAccess(maxAccess), req.Form)
	if err != nil {
		return nil, err
	}
	if len(targets) == 0 {
		targets = all.InAccess(defaultAccess)
	}
	// An exchange refuses unknown scopes. Whoever exchanges a token in order to hand on less must not get everything
	// for a typing error.
	access, err := r.readScope(ctx, targets, scope, maxAccess, req.IsExchange)
	if err != nil {
		return nil, err
	}
	access = slices.DeleteFunc(access, func(a policy.Access) bool { return len(a.Scopes) == 0 })
	if len(access) > 0 {
		if err := r.checkWithin(ctx, req, targets, access, maxAccess); err != nil {
			return nil, err
		}
		return access, nil
	}
	if req.IsExchange && scope != "" {
		return nil, oauth.Errorf(oauth.InvalidScope, "scope names nothing that a server has")
	}
	for _, server := range targets {
		scopes := policy.ScopesOn(defaultAccess, server.Resource)
		if scopes == nil {
			scopes = policy.ScopesOn(maxAccess, server.Resource)
		}
		access = append(access, policy.Access{Resource: server.Resource, Scopes: scopes})
	}
	return access, nil
}

// checkWithin refuses access on targets that goes beyond maxAccess, except by what req may add without consent.
func (r *Resolver) checkWithin(
	ctx context.Context, req *Request, targets policy.Servers, access, maxAccess []policy.Access,
) error {
	for _, a := range access {
		server := targets.Find(a.Resource).ForUser(r.userID)
		granted := policy.ScopesOn(maxAccess, a.Resource)
		scope := firstBeyond(req, server, a.Scopes, granted)

		// The user's own listing may show that the tool is read-only.
		tool, isOneTool := server.ToolOfScope(scope)
		home, _ := server.Home(tool)
		restsOnListing := isOneTool && home.NeedsLink && r.userID != "" && slices.Contains(granted, policy.ReadTools)
		if restsOnListing {
			r.AwaitUserTools(ctx, r.userID, []string{a.Resource})
			server = server.ForUser(r.userID)
			scope = firstBeyond(req, server, a.Scopes, granted)
		}
		switch {
		case scope == "":
		case restsOnListing && home.ForUser(r.userID).LacksUserTools():
			return oauth.Errorf(oauth.InvalidScope, "the user's tools on %s cannot be listed at present, "+
				"so it is not known whether %s is read-only; ask for %s", home.Name, scope, policy.ReadTools)
		default:
			return oauth.Errorf(oauth.InvalidScope,
				"the scope %s goes beyond what was granted; authorize again to add it", scope)
		}
	}
	return nil
}

// firstBeyond returns the first of scopes that needs more consent than granted gives, or "".
func firstBeyond(req *Request, server *policy.Server, scopes, granted []string) string {
	coverage := server.Coverage(granted)
	for _, scope := range scopes {
		if !coverage.CoversScope(scope) && !mayAddWithoutConsent(req, server, scope) {
			return scope
		}
	}
	return ""
}

func mayAddWithoutConsent(req *Request, server *policy.Server, scope string) bool {
	if !req.MayAddExempt || !server.IsConsentExempt(scope) {
		return false
	}
	withinMaxScopes := server.LimitScopes([]string{scope}, req.Client.MaxScopes)
	return len(withinMaxScopes) > 0
}

// AllowedByRules returns as much of access as the rules give who, for one token. If that is nothing, it returns an
// error with errorCode.
func (r *Resolver) AllowedByRules(who policy.Who, access []policy.Access, errorCode string) ([]policy.Access, error) {
	all := r.Servers.All()
	allowed := all.MapScopes(access, func(server *policy.Server, scopes []string) []string {
		return server.ForUser(r.userID).ScopesForToken(who, scopes)
	})
	if len(allowed) == 0 {
		return nil, oauth.Errorf(errorCode, "no rule allows any of what was asked for")
	}
	if len(allowed) > 1 && slices.ContainsFunc(all.InAccess(allowed), isSelfGuarded) {
		return nil, oauth.Errorf(oauth.InvalidTarget,
			"a server that guards itself gets a token of its own; name one resource")
	}
	return allowed, nil
}

func isSelfGuarded(server *policy.Server) bool { return server.SelfGuarded }
