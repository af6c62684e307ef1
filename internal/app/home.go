package app

import (
	"net/http"

	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/identity/session"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/web"
)

// showHome lists the MCP servers, and says who is signed in.
func (a *App) showHome(w http.ResponseWriter, r *http.Request) error {
	user, err := a.sessions.User(r)
	if err != nil {
		return err
	}
	if err := a.servers.Sync(r.Context()); err != nil {
		return err
	}
	var page web.Home
	if user != nil {
		page.User = user.Label()
		page.Admin = user.IsAdmin(a.cfg.Admins)
		page.CSRF = a.sessions.CSRF(w, r, user)
	}
	page.Merges = map[string]string{}
	var merges, others []web.Target
	for _, server := range a.servers.All() {
		target := web.Target{Name: server.Name, URL: server.Resource}
		if server.IsMerge() {
			merges = append(merges, target)
			page.Merges[server.Name] = describeMembers(server, user)
		} else {
			others = append(others, target)
		}
	}
	page.Servers = append(merges, others...)
	web.Render(w, r, http.StatusOK, page)
	return nil
}

// describeMembers names the members of merge that admit user, who is nil for a stranger.
func describeMembers(merge *policy.Server, user *session.User) string {
	var admitting config.Merge
	for _, m := range merge.Members {
		if user != nil && merge.AllowsMember(user.Who(), m) {
			admitting = append(admitting, config.MergeMember{Prefix: m.Prefix, Server: m.Server.Name})
		}
	}
	if len(admitting) == 0 {
		return "several servers"
	}
	return admitting.Describe()
}
