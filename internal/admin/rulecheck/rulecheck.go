// Package rulecheck finds the rules that load, but probably do not do what their author meant. Call Check.
//
// The log, a server's page and config check all get their warnings here, each with as much as it knows of the
// server's tools and of the people. What is not known draws no warning.
//
// To add a warning: write a method of checker, call it in Check, and add a row to the table in docs/explain.md.
package rulecheck

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/mcpwire"
	"github.com/usher-mcp/usher/internal/policy"
)

// Check returns the warnings about one of cfg's servers. Its tools count as unknown while its catalog is empty,
// and the users and clients if people is nil.
func Check(cfg *config.Config, server *policy.Server, people *People) []config.Warning {
	settings := cfg.Servers[server.Name]
	c := &checker{server: server, people: people}
	if settings.Issuer != "" {
		c.people = nil
	}
	for _, tool := range server.Catalog.Tools() {
		c.tools = append(c.tools, tool.Name)
		c.hasSchemas = c.hasSchemas || len(mcpwire.ArgumentsOf(server.Catalog.Definition(tool.Name))) > 0
	}

	for i, rule := range server.Rules {
		key := item("allow", i)
		c.checkSelectors(key+".who", rule.Who)
		c.checkTools(key+".tools", rule.Tools, server.NamesTool)
		c.checkMembersGive(key+".tools", rule)
		c.checkPrompts(key+".prompts", rule.Prompts)
		c.checkResources(key+".resources", rule.Resources)
		c.checkConditions(key+".arguments", rule)
		c.checkWiderRules(key+".arguments", i)
	}
	for _, name := range slices.Sorted(maps.Keys(server.NamedScopes)) {
		if !c.isMembersScope(name) {
			c.checkPatterns("scopes."+name, server.NamedScopes[name])
		}
	}
	for _, m := range server.Members {
		c.checkMergedNames(m)
	}
	c.checkPatterns("consent_exempt", server.ConsentExempt)
	for i, approval := range server.Approvals {
		key := item("approve", i)
		c.checkTools(key+".tools", approval.Tools, server.MayNameTool)
		c.checkSelectors(key+".by", approval.By)
		c.checkApprovers(key+".by", approval)
	}
	c.checkSharedApprovals()
	for i, limit := range server.Limits {
		c.checkTools(item("limits", i)+".tools", limit.Tools, server.MayNameTool)
	}
	c.checkAuditArguments(settings.AuditArguments)
	return c.warnings
}

// Problem returns what w says is wrong, without the details and the advice, which change with what is known.
func Problem(w config.Warning) string {
	problem, _, _ := strings.Cut(w.Message, "; ")
	return w.Setting + ": " + problem
}

// HasRules reports whether a server has any setting that Check looks at.
func HasRules(s config.Server) bool {
	return s.IsMerge() ||
		len(s.Allow)+len(s.Scopes)+len(s.ConsentExempt)+len(s.Approve)+len(s.Limits)+len(s.AuditArguments) > 0
}

// checker collects the warnings about one server.
type checker struct {
	server *policy.Server
	tools  []string // the names of those that are listed
	people *People  // nil if they are not known, as those of another issuer never are

	// hasSchemas is set if some tool's schema names an argument. Some servers give every tool an empty one.
	hasSchemas bool

	warnings []config.Warning
}

// warn adds a warning about a key within the server's settings. Its message has the problem, a semicolon and advice.
func (c *checker) warn(key, format string, args ...any) {
	setting := "servers." + c.server.Name + "." + key
	c.warnings = append(c.warnings, config.Warning{Setting: setting, Message: fmt.Sprintf(format, args...)})
}

func item(key string, index int) string { return fmt.Sprintf("%s[%d]", key, index) }

// inclusions returns the entries of a list that are not exclusions.
func inclusions(entries []string) []string {
	return policy.Filter(entries, func(entry string) bool { return !policy.IsExclusion(entry) })
}

func exclusions(entries []string) []string { return policy.Filter(entries, policy.IsExclusion) }

// alone returns a list of one of its entries, with its exclusions.
func alone(entry string, list []string) []string { return append(exclusions(list), entry) }

// someOf joins the first names of a list, and counts the rest. A backend may have chosen them, so they are cut short.
func someOf(names []string) string {
	const shown = 5
	var parts []string
	for _, name := range names[:min(len(names), shown)] {
		parts = append(parts, fmt.Sprintf("%.80s", name))
	}
	if len(names) > shown {
		return fmt.Sprintf("%s and %d more", strings.Join(parts, ", "), len(names)-shown)
	}
	return strings.Join(parts, ", ")
}

// didYouMean proposes meant in the place of entry, with entry's ! if it has one.
func didYouMean(entry, meant string) string {
	if policy.IsExclusion(entry) {
		meant = "!" + meant
	}
	return fmt.Sprintf("did you mean %.100q?", meant)
}

// consequence says what follows if an entry matches nothing, where that is worse than it sounds.
func consequence(entry, nothing string) string {
	if policy.IsExclusion(entry) {
		return ", so it excludes " + nothing
	}
	return ""
}
