package console

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"github.com/usher-mcp/usher/internal/admin/operator"
	"github.com/usher-mcp/usher/internal/web"
)

func users(v *visit) (_ web.Panel, err error) {
	p := web.Panel{Title: "Users", Links: []web.Link{{Text: "Add a user", To: newUserPath}}}
	var rows []operator.User
	if group := v.query.Get("group"); group != "" {
		p.Title, p.Links = "Users in "+group, append(p.Links, web.Link{Text: "All users", To: usersPath})
		rows, err = v.op.Members(v.ctx, group, v.page())
	} else {
		rows, err = v.op.Users(v.ctx, v.page())
	}
	p.Sections = []web.Section{{
		Form: v.search("Name, email or group", "group"),
		Table: list[operator.User]{
			columns: []string{"User", "Groups", "Sign-in", "Status", "Created"}, empty: "There are no such users.",
			key: func(u operator.User) string { return u.Name },
			cells: func(u operator.User) []web.Cell {
				name := web.Cell{Text: u.Name, To: at(userPath, "name", u.Name), Note: strings.TrimSpace(u.FullName + " " + u.Email)}
				if v.isAdmin(u.Stored()) {
					name.Badges = []web.Badge{{Text: "admin"}}
				}
				return []web.Cell{name, groupLinks(u.Groups, 8), {Text: cmp.Or(u.Provider, "Password")}, status(u.Disabled), when(u.CreatedAt)}
			},
		}.table(v, rows),
	}}
	return p, err
}

func groupLinks(names []string, most int) (c web.Cell) {
	for _, name := range names[:min(len(names), most)] {
		c.Links = append(c.Links, web.Link{Text: name, To: at(usersPath, "group", name)})
	}
	if len(names) > most {
		c.Note = "and " + number(len(names)-most) + " more"
	}
	return c
}

func groups(v *visit) (web.Panel, error) {
	members, err := v.op.Store.Groups(v.ctx)
	return web.Panel{Title: "Groups", Sections: []web.Section{{
		Text: "A group exists while it has a member. Set a local user's groups on their page; a provider sets those of its own users.",
		Form: v.search("Name"),
		Table: list[string]{
			columns: []string{"Group", "Members", "In rules of"}, empty: "No user is in a group.",
			key: func(name string) string { return name },
			cells: func(name string) []web.Cell {
				group, rules := web.Cell{Text: name, To: at(usersPath, "group", name)}, web.Cell{}
				if slices.Contains(v.Config.Admins, "group:"+name) {
					group.Badges = []web.Badge{{Text: "admin"}}
				}
				for _, s := range v.Servers.All() {
					for _, rule := range s.Rules {
						if slices.Contains(rule.Who, "group:"+name) || slices.Contains(rule.Who, "!group:"+name) {
							rules.Links = append(rules.Links, web.Link{Text: s.Name, To: at(serverPath, "name", s.Name)})
							break
						}
					}
				}
				rules.Note = either(rules.Links == nil, "No server", "")
				return []web.Cell{group, {Text: number(members[name])}, rules}
			},
		}.within(v, slices.Collect(maps.Keys(members))),
	}}}, err
}
