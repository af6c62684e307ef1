package console

import (
	"fmt"
	"slices"
	"strings"

	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/store"
)

// isAdmin reports whether u is an administrator, by their own flag or by the setting admins.
//
// For a provider's user, a group in that setting does not count if it may be another provider's. Otherwise whoever can
// create a group at any provider could name it after the administrators' group at another.
func (c *Console) isAdmin(u *store.User) bool {
	cfg := c.Servers.Config()
	if u.Provider == "" {
		return u.IsAdmin(cfg.Admins)
	}
	isOtherProvider := func(name string) bool { return name != u.Provider }
	var selectors []string
	for _, selector := range cfg.Admins {
		if !slices.ContainsFunc(providersOfGroup(cfg, selector), isOtherProvider) {
			selectors = append(selectors, selector)
		}
	}
	return u.IsAdmin(selectors)
}

// providersOfGroup returns the names of the providers that the group in selector may belong to: those with the longest
// group_prefix that begins it. It returns none for a selector that names no group.
func providersOfGroup(cfg *config.Config, selector string) []string {
	var names []string
	longest := 0
	for name, provider := range cfg.Providers {
		prefix := provider.GroupPrefix
		if !strings.HasPrefix(selector, "group:"+prefix) {
			continue
		}
		switch {
		case len(prefix) > longest:
			longest = len(prefix)
			names = []string{name}
		case len(prefix) == longest:
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return names
}

// Warnings names the groups in the setting admins that count for no provider's users, because several providers can
// give them.
func Warnings(cfg *config.Config) []config.Warning {
	const format = "%s could come from %s, so it makes none of their users an administrator; " +
		"tell the providers apart with group_prefix"
	var warnings []config.Warning
	for _, selector := range cfg.Admins {
		providers := providersOfGroup(cfg, selector)
		if len(providers) > 1 {
			message := fmt.Sprintf(format, selector, strings.Join(providers, " or "))
			warnings = append(warnings, config.Warning{Setting: "admins", Message: message})
		}
	}
	return warnings
}
