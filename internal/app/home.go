package app

import (
	"net/http"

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
	page.Members = map[string]string{}
	var merges, others []web.Target
	for _, server := range a.servers.All() {
		target := web.Target{Name: server.Name, URL: server.Resource}
		if server.IsMerge() {
			merges = append(merges, target)
			page.Members[server.Name] = a.servers.Config().Servers[server.Name].Merge.Describe()
		} else {
			others = append(others, target)
		}
	}
	page.Servers = append(merges, others...)
	web.Render(w, r, http.StatusOK, page)
	return nil
}
