package config

import (
	"maps"
	"slices"
	"strings"
)

// Mistakes lists the settings that load, but probably do not do what the operator means.
// They are part of the Checklist, and a server logs them when it starts or reloads.
// Those in a server's rules depend on its tools and on the users, and are found by internal/admin/rulecheck.
func (c *Config) Mistakes() []Warning {
	l := &checklist{Config: c}
	for _, name := range slices.Sorted(maps.Keys(c.Providers)) {
		p := c.Providers[name]
		key := "providers." + name + ".assume_email_verified"
		l.warnIf(p.Type == ProviderGitea && !c.sources.has(key) && c.selectsByAddress(p), key,
			"email: and domain: match none of its users, since Gitea calls every active user's address verified; "+
				"set assume_email_verified to true if this Gitea confirms addresses, and else to false")
		l.groupsInWrongCase(name, p)
	}
	for _, name := range slices.Sorted(maps.Keys(c.Workloads)) {
		l.warnIf(!c.Workloads[name].pinsOwner(), "workloads."+name+".claims",
			"the workload %s names no owner, so the jobs of anybody who can use its issuer match; "+
				`name yours in full, as in {sub: "repo:example/app:*"}`, name)
	}
	for _, name := range c.ServerNames() {
		s := c.Servers[name]
		l.warnIf(s.Path != "" && strings.HasSuffix(c.BasePath(), s.Path), "url",
			"ends in the path of the server %s, whose MCP URL is therefore %s; "+
				"url is Usher's own address, to which each server's path is added", name, c.Resource(s))
		l.warnIf(c.isOpenWithoutMembers(name, s), "registration.resources",
			"opens the merge %s to self-registered clients, but none of its members, so they get nothing there; "+
				"list the members that they may reach too", name)
	}
	domains := l.ClientMetadata.AllowDomains
	l.warnIf(l.ClientMetadata.Enabled && domains != nil && len(domains) == 0, "client_metadata.allow_domains",
		"an empty list allows all domains; to allow none, set client_metadata.enabled to false")
	l.programs()
	l.userSecrets()
	return append(l.warnings, c.MistypedVariables()...)
}

// isOpenWithoutMembers reports whether self-registered clients may ask for a merge, but for none of its members.
func (c *Config) isOpenWithoutMembers(name string, s Server) bool {
	isOpen := func(m MergeMember) bool { return c.isOpenToSelfRegistered(m.Server, c.Servers[m.Server]) }
	return s.IsMerge() && c.isOpenToSelfRegistered(name, s) && !slices.ContainsFunc(s.Merge, isOpen)
}

// selectsByAddress reports whether email: or domain: stands in any list of selectors that applies to p's users.
func (c *Config) selectsByAddress(p Provider) bool {
	selectors := slices.Concat(p.Allow, c.Admins)
	for _, s := range c.Servers {
		for _, rule := range s.Allow {
			selectors = append(selectors, rule.Who...)
		}
		for _, approval := range s.Approve {
			selectors = append(selectors, approval.By...)
		}
	}
	return slices.ContainsFunc(selectors, func(selector string) bool {
		kind, _, _ := strings.Cut(strings.TrimPrefix(selector, "!"), ":")
		return kind == "email" || kind == "domain"
	})
}
