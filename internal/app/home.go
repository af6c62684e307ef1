package app

import (
	"net/http"
	"slices"

	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/identity/session"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/support/visible"
	"github.com/usher-mcp/usher/internal/web"
)

// showHome says how to connect. A user sees the servers that they can use, and a stranger the names and URLs of all.
func (a *App) showHome(w http.ResponseWriter, r *http.Request) error {
	user, err := a.sessions.User(r)
	if err != nil {
		return err
	}
	if err := a.servers.Sync(r.Context()); err != nil {
		return err
	}
	all := mergesFirst(a.servers.All())
	if user == nil {
		web.Render(w, r, http.StatusOK, web.Connect{Servers: serversForStranger(all)})
		return nil
	}
	web.Render(w, r, http.StatusOK, web.Connect{
		Servers: serversForUser(all, user),
		User:    user.Label(),
		Admin:   user.IsAdmin(a.Config().Admins),
		CSRF:    a.sessions.CSRF(w, r, user),
	})
	return nil
}

func mergesFirst(all policy.Servers) policy.Servers {
	var merges, others policy.Servers
	for _, server := range all {
		if server.IsMerge() {
			merges = append(merges, server)
		} else {
			others = append(others, server)
		}
	}
	return append(merges, others...)
}

func serversForStranger(all policy.Servers) (shown []web.ServerToConnect) {
	for _, server := range all {
		view := web.ServerToConnect{Name: server.Name, URL: server.Resource}
		if server.IsMerge() {
			view.Members = "several servers"
		}
		shown = append(shown, view)
	}
	return shown
}

func serversForUser(all policy.Servers, user *session.User) (shown []web.ServerToConnect) {
	who := user.Who()
	admitsUser := func(merge *policy.Server, m *policy.Member) bool { return merge.AllowsMember(who, m) }
	for _, server := range all.KeepMembers(admitsUser).ForUser(user.ID) {
		tools := usableTools(server, who)
		if len(tools) == 0 && !mayUseMoreThanListedTools(server, who) {
			continue
		}
		shown = append(shown, web.ServerToConnect{
			Name:    server.Name,
			URL:     server.Resource,
			Members: describeMembers(server),
			Tools:   tools,
			Notes:   notesOnConnecting(server),
		})
	}
	return shown
}

// usableTools returns those of a server's listed tools that who could call, with some arguments at least.
func usableTools(server *policy.Server, who policy.Who) (tools []web.ToolName) {
	for _, tool := range server.Catalog.Tools() {
		if server.Allows(who, policy.Tools, tool.Name) && !server.IsBlocked(tool.Name) {
			name := visible.Line(tool.Name)
			tools = append(tools, web.ToolName{Name: name, NeedsApproval: server.NeedsApproval(tool.Name)})
		}
	}
	return tools
}

// mayUseMoreThanListedTools reports whether the rules give who prompts, resources, or tools that are not known yet.
func mayUseMoreThanListedTools(server *policy.Server, who policy.Who) bool {
	lacksTools := func(s *policy.Server) bool { return len(s.Catalog.Tools()) == 0 }
	return server.AllowsAny(who, policy.Prompts) || server.AllowsAny(who, policy.ResourceURIs) ||
		(server.AllowsAny(who, policy.Tools) && slices.ContainsFunc(policy.Servers{server}.AndMembers(), lacksTools))
}

// describeMembers returns "" for a server that is no merge.
func describeMembers(server *policy.Server) string {
	if !server.IsMerge() {
		return ""
	}
	var members config.Merge
	for _, m := range server.Members {
		members = append(members, config.MergeMember{Prefix: m.Prefix, Server: m.Server.Name})
	}
	return members.Describe()
}

// notesOnConnecting says what could surprise somebody who follows the steps.
func notesOnConnecting(server *policy.Server) (notes []string) {
	for _, s := range (policy.Servers{server}).AndMembers() {
		if s.NeedsLink && !s.IsMerge() {
			notes = append(notes, s.Name+" is used with your own account there, which you link when you first connect.")
		}
	}
	if server.ClosedToSelfRegistered && !server.Default {
		notes = append(notes, "Only a client that an administrator has registered can connect to this server.")
	}
	if server.RequireDPoP {
		notes = append(notes, "Only a client that binds its tokens to a key (DPoP) can use this server.")
	}
	return notes
}
