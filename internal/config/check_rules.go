package config

import (
	"slices"
	"strings"

	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/policy"
)

func (k *checker) rules(key string, s Server) {
	for i, r := range s.Allow {
		at := item(key+".allow", i)
		k.need(len(r.Who) > 0, at, `needs who, such as ["group:eng"], or ["*"] for everyone`)
		k.exclusions(at+".who", r.Who)
		k.selectors(at+".who", r.Who)
		k.ruleExclusions(at, r, s)
		k.need(len(r.Tools)+len(r.Prompts)+len(r.Resources) > 0, at, `gives nothing; add tools, prompts or resources, such as tools: ["*"]`)
		for name, patterns := range map[string][]string{"tools": r.Tools, "prompts": r.Prompts, "resources": r.Resources} {
			k.patterns(at+"."+name, patterns)
			if s.Resource != "" && name != "tools" {
				all := slices.Contains(patterns, "*") && !slices.ContainsFunc(patterns, policy.IsExclusion)
				k.need(len(patterns) == 0 || all, at+"."+name, `can only be ["*"] on a server that guards itself`)
			}
		}
	}
	for name, patterns := range s.Scopes {
		at := key + ".scopes." + name
		k.need(policy.IsPlainScope(name) && !strings.Contains(name, "/"), at,
			"a scope's name is printable ASCII without spaces, quotes or slashes, is not one of OpenID Connect's, and does not begin with mcp: or tool:")
		k.need(len(patterns) > 0, at, "must list a tool")
		k.patterns(at, patterns)
		k.toolExclusions(at, patterns, s)
	}
}

func (k *checker) selectors(key string, selectors []string) {
	for i, selector := range selectors {
		named, _ := policy.Exclusion(selector) // strayExclusions says in which lists a ! may stand
		err := policy.CheckSelector(named)
		k.need(err == nil, item(key, i), "%v", err)
	}
}

func (k *checker) patterns(key string, patterns []string) {
	for i, pattern := range patterns {
		k.need(pattern != "", item(key, i), "is empty; give a name, in which * stands for any text")
	}
	k.exclusions(key, patterns)
}

func (k *checker) defaultScopes(key string, scopes []string) []string {
	if scopes == nil {
		return policy.DefaultScopes
	}
	k.need(len(scopes) > 0, key, "must list a scope; remove the line for the usual ones")
	for i, scope := range scopes {
		k.need(slices.Contains(policy.UmbrellaScopes, scope) || policy.IsPlainScope(scope) || strings.HasPrefix(scope, "tool:") && policy.IsScopeToken(scope), item(key, i),
			"%q is not a scope; list tools, your own scopes, or any of %s", scope, strings.Join(policy.UmbrellaScopes, ", "))
	}
	return policy.Union(nil, scopes...)
}

// issuing checks what a server says about its tokens.
func (k *checker) issuing(key string, s *Server) {
	if s.TokenFormat != "" {
		k.oneOf(key+".token_format", &s.TokenFormat, oauth.FormatJWT, oauth.FormatOpaque)
	}
	k.patterns(key+".consent_exempt", s.ConsentExempt)
	k.toolExclusions(key+".consent_exempt", s.ConsentExempt, *s)
	for i, e := range s.ExchangeFrom {
		at := item(key+".exchange_from", i)
		k.need(CheckServerName(e.Server) == nil && "servers."+e.Server != key, at, "needs server: the name of the other server, whose tokens may be traded")
		k.need(len(e.Clients) > 0 && !strings.ContainsAny(strings.Join(e.Clients, ""), "*:"), at, "needs clients: the ids, from `usher client add`, of those that may trade")
		if k.need(len(e.Scopes) > 0, at, "needs scopes: the most that the new token may hold, such as [mcp:tools:read]") {
			k.defaultScopes(at+".scopes", e.Scopes)
		}
	}
}
