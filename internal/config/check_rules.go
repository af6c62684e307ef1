package config

import (
	"slices"
	"strings"

	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/policy"
)

// checkRule checks one entry of s's allow list.
func (c *checker) checkRule(key string, rule policy.Rule, s Server) {
	c.need(len(rule.Who) > 0, key, `needs who, such as ["group:eng"], or ["*"] for everyone`)
	c.checkExclusions(key+".who", rule.Who)
	c.checkSelectors(key+".who", rule.Who)
	c.checkRuleExclusions(key, rule, s)
	c.need(len(rule.Tools)+len(rule.Prompts)+len(rule.Resources) > 0, key,
		`gives nothing; add tools, prompts or resources, such as tools: ["*"]`)
	c.checkToolList(key+".tools", rule.Tools)
	c.checkConditions(key, rule, s)
	c.checkPromptsOrResources(key+".prompts", rule.Prompts, s)
	c.checkPromptsOrResources(key+".resources", rule.Resources, s)
}

// checkPromptsOrResources checks a rule's patterns for either. A self-guarded server sees only scopes,
// and no scope names a single prompt or resource, so there a rule must allow all of them or none.
func (c *checker) checkPromptsOrResources(key string, patterns []string, s Server) {
	c.checkPatterns(key, patterns)
	if s.Resource != "" {
		all := slices.Contains(patterns, "*") && !slices.ContainsFunc(patterns, policy.IsExclusion)
		c.need(len(patterns) == 0 || all, key, `can only be ["*"] on a server that guards itself`)
	}
}

// checkNamedScopes checks the scopes that the operator has defined for s.
func (c *checker) checkNamedScopes(key string, s Server) {
	for name, patterns := range s.Scopes {
		at := key + ".scopes." + name
		c.need(policy.IsPlainScope(name) && !strings.Contains(name, "/"), at,
			"a scope's name is printable ASCII without spaces, quotes or slashes, "+
				"is not one of OpenID Connect's, and does not begin with mcp: or tool:")
		c.need(len(patterns) > 0, at, "must list a tool")
		c.checkPatterns(at, patterns)
		c.checkToolExclusions(at, patterns, s)
	}
}

func (c *checker) checkSelectors(key string, selectors []string) {
	for i, selector := range selectors {
		named, _ := policy.Exclusion(selector) // refuseStrayExclusions says in which lists a ! may stand
		err := policy.CheckSelector(named)
		c.need(err == nil, item(key, i), "%v", err)
	}
}

func (c *checker) checkPatterns(key string, patterns []string) {
	for i, pattern := range patterns {
		c.need(pattern != "", item(key, i), "is empty; give a name, in which * stands for any text")
	}
	c.checkExclusions(key, patterns)
}

// checkToolList checks the tools of an entry under allow, approve or limits, among which scopes may stand.
func (c *checker) checkToolList(key string, entries []string) {
	c.checkPatterns(key, entries)
	for i, entry := range entries {
		name, excludes := policy.Exclusion(entry)
		if !excludes {
			continue
		}
		c.refuseSeveralExclusions(item(key, i), name)
		c.need(name != policy.AllTools, item(key, i), excludesEverything)
		c.need(name == policy.AllTools || name == policy.ReadTools || !hasScopePrefix(name), item(key, i),
			"would take nothing away; exclude a tool's name, a pattern, %s or a name under scopes", policy.ReadTools)
	}
}

func (c *checker) checkDefaultScopes(key string, s *Server) {
	if s.DefaultScopes == nil {
		s.DefaultScopes = policy.DefaultScopes
		return
	}
	c.need(len(s.DefaultScopes) > 0, key, "must list a scope; remove the line for the usual ones")
	c.checkScopes(key, s.DefaultScopes)
	s.DefaultScopes = policy.Union(nil, s.DefaultScopes...)
}

func (c *checker) checkScopes(key string, scopes []string) {
	for i, scope := range scopes {
		isUmbrella := slices.Contains(policy.UmbrellaScopes, scope)
		hasToolPrefix := strings.HasPrefix(scope, "tool:") && policy.IsScopeToken(scope)
		c.need(isUmbrella || hasToolPrefix || policy.IsPlainScope(scope), item(key, i),
			"%q is not a scope; list tools, your own scopes, or any of %s",
			scope, strings.Join(policy.UmbrellaScopes, ", "))
	}
}

// checkIssuing checks what a server says about its tokens.
func (c *checker) checkIssuing(key string, s *Server) {
	if s.TokenFormat != "" {
		c.oneOf(key+".token_format", &s.TokenFormat, oauth.FormatJWT, oauth.FormatOpaque)
	}
	c.checkPatterns(key+".consent_exempt", s.ConsentExempt)
	c.checkToolExclusions(key+".consent_exempt", s.ConsentExempt, *s)
	for i, exchange := range s.ExchangeFrom {
		at := item(key+".exchange_from", i)
		namesItself := "servers."+exchange.Server == key
		c.need(CheckServerName(exchange.Server) == nil && !namesItself, at,
			"needs server: the name of the other server, whose tokens may be traded")
		c.need(!c.Servers[exchange.Server].IsMerge(), at+".server",
			"%s is a merge, whose tokens cannot be traded; name one of its members", exchange.Server)
		hasPatternOrSelector := strings.ContainsAny(strings.Join(exchange.Clients, ""), "*:")
		c.need(len(exchange.Clients) > 0 && !hasPatternOrSelector, at,
			"needs clients: the ids, from `usher client add`, of those that may trade")
		c.need(len(exchange.Scopes) > 0, at,
			"needs scopes: the most that the new token may hold, such as [mcp:tools:read]")
		c.checkScopes(at+".scopes", exchange.Scopes)
	}
}
