package issue

import (
	"slices"

	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/store"
)

// This file is for the servers with user_auth. There, only the user's own listing tells a tool's plain name from a
// scope that a client has made up. So a request keeps its plain words until its user is known.

func needsLink(server *policy.Server) bool { return server.NeedsLink }

// keepsUnchecked reports whether a plain word that server has not listed counts as a tool's name all the same.
// It does until the user is known. Where unknown scopes are refused, it also does while the user has no listing:
// the word may well be right, and dropping it would offer the client more than it asked for.
func (r *Resolver) keepsUnchecked(server *policy.Server, scope string, refusesUnknown bool) bool {
	home, _ := server.Home(scope)
	cannotTell := r.userID == "" || (refusesUnknown && home.LacksUserTools())
	return cannotTell && server.MayNameUserTool(scope)
}

// AskedOfUser finishes the work of Requested, for a Resolver that knows the user. A plain word that names none of
// their tools is an unknown scope, and a server that is left with no scope gets its default ones.
// The result is what StillAllowed leaves of that.
func (r *Resolver) AskedOfUser(client *store.Client, requested store.Authorization) ([]policy.Access, error) {
	refuses := r.Settings.RefuseUnknownScopes
	isKnown := func(server *policy.Server, scope string) bool {
		isOperatorsWord := slices.Contains(server.DefaultScopes, scope) || slices.Contains(client.MaxScopes, scope)
		return server.KnowsScope(scope) || isOperatorsWord || r.keepsUnchecked(server, scope, refuses)
	}
	targets := r.Servers.All().InAccess(requested.Access).ForUser(r.userID)
	var dropped []string
	requested.Access = targets.MapScopes(requested.Access, func(server *policy.Server, scopes []string) []string {
		var kept []string
		for _, scope := range scopes {
			if server.MayNameUserTool(scope) && !isKnown(server, scope) {
				dropped = append(dropped, scope)
			} else {
				kept = append(kept, scope)
			}
		}
		if len(kept) == 0 && len(scopes) > 0 {
			return server.DefaultScopes
		}
		return kept
	})
	if refuses {
		// A word that one server has dropped may be meant for another.
		_, unknown := targets.AssignScopes(policy.Union(nil, dropped...), isKnown)
		if len(unknown) > 0 {
			return nil, unknownScopesBySettings(unknown)
		}
	}
	return r.StillAllowed(client, requested), nil
}
