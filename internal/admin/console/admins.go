package console

import (
	"fmt"
	"slices"
	"strings"

	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/store"
)

// isAdmin takes a group only from the provider whose name it is. Otherwise whoever
// can create a group at any provider could name it after the administrators' at another.
func (c *Console) isAdmin(u *store.User) bool {
	return u.IsAdmin(slices.DeleteFunc(slices.Clone(c.Config.Admins), func(selector string) bool {
		return u.Provider != "" && slices.ContainsFunc(claimants(c.Config, selector), func(name string) bool { return name != u.Provider })
	}))
}

// claimants returns the providers with the longest group_prefix that begins selector's group, if it names one.
func claimants(cfg *config.Config, selector string) (names []string) {
	longest := 0
	for name, p := range cfg.Providers {
		if n := len(p.GroupPrefix); n >= longest && strings.HasPrefix(selector, "group:"+p.GroupPrefix) {
			if n > longest {
				names, longest = nil, n
			}
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return names
}

// Warnings names the groups in the setting admins that count for no provider's users, because several can give them.
func Warnings(cfg *config.Config) (warnings []config.Warning) {
	for _, selector := range cfg.Admins {
		if names := claimants(cfg, selector); len(names) > 1 {
			warnings = append(warnings, config.Warning{Setting: "admins", Message: fmt.Sprintf(
				"%s could come from %s, so it makes none of their users an administrator; tell the providers apart with group_prefix", selector, strings.Join(names, " or "))})
		}
	}
	return warnings
}
