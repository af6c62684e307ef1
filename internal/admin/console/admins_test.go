package console

import (
	"strings"
	"testing"

	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/servers"
	"github.com/usher-mcp/usher/internal/store"
)

func TestAnAdminGroupCountsFromOneProvider(t *testing.T) {
	for _, c := range []struct {
		corp, hub, group, admins string
		warns                    bool
	}{
		{"", "", "platform", "local", true},
		{"x/", "x/", "x/platform", "local", true},
		{"", "hub/", "platform", "local corp", false},
		{"", "hub/", "hub/platform", "local hub", false},
		{"corp/", "hub/", "corp/platform", "local corp", false},
	} {
		cfg := &config.Config{
			Admins:    []string{"group:" + c.group, "email:pat@example.com"},
			Providers: map[string]config.Provider{"corp": {GroupPrefix: c.corp}, "hub": {GroupPrefix: c.hub}},
		}
		pages := &Console{Servers: servers.NewRegistry(nil)}
		pages.Servers.Configure(cfg, nil)
		for name, provider := range map[string]string{"local": "", "corp": "corp", "hub": "hub"} {
			got := pages.isAdmin(&store.User{Provider: provider, Groups: []string{c.group}})
			if got != strings.Contains(c.admins, name) {
				t.Errorf("%+v: a member from %s is an administrator: %v", c, name, got)
			}
			byFlag := pages.isAdmin(&store.User{Provider: provider, Admin: true})
			byAddress := pages.isAdmin(&store.User{Provider: provider, Email: "pat@example.com"})
			if !byFlag || !byAddress {
				t.Errorf("%+v: the flag or the address does not count from %s", c, name)
			}
		}
		if got := Warnings(cfg); (len(got) > 0) != c.warns {
			t.Errorf("%+v: warnings %v", c, got)
		}
	}
}
