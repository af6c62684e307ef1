package console

import (
	"cmp"

	"github.com/usher-mcp/usher/internal/admin/operator"
	"github.com/usher-mcp/usher/internal/identity/names"
	"github.com/usher-mcp/usher/internal/web"
)

// usersPage lists all users, or the members of the group that the query names.
func usersPage(v *visit) (web.Panel, error) {
	group := v.query.Get("group")
	users, err := v.listUsers(group)
	if err != nil {
		return web.Panel{}, err
	}
	table := list[operator.User]{
		columns: []string{"User", "Groups", "Sign-in", "Status", "Created"},
		empty:   "There are no such users.",
		key:     func(u operator.User) string { return u.Name },
		cells:   v.userCells,
	}.table(v, users)
	panel := web.Panel{
		Title:    "Users",
		Links:    []web.Link{{Text: "Invite a user", To: invitePath}, {Text: "Add a user", To: newUserPath}},
		Sections: []web.Section{{Form: v.searchForm("Name, email or group", "group"), Table: table}},
	}
	if group != "" {
		panel.Title = "Users in " + group
		panel.Links = append(panel.Links, web.Link{Text: "All users", To: usersPath})
	}
	return panel, nil
}

func (v *visit) listUsers(group string) ([]operator.User, error) {
	if group == "" {
		return v.operator.Users(v.ctx, v.listPart())
	}
	return v.operator.Members(v.ctx, group, v.listPart())
}

func (v *visit) userCells(u operator.User) []web.Cell {
	name := v.userCell(names.OfUser(u.Stored()))
	if u.Provider == "" {
		name.Note = u.Email
	}
	if v.isAdmin(u.Stored()) {
		name.Badges = append(name.Badges, web.Badge{Text: "admin"})
	}
	return []web.Cell{
		name,
		groupsCell(u.Groups, 8),
		{Text: signInMethod(u)},
		userStatusCell(u),
		timeCell(u.CreatedAt),
	}
}

func signInMethod(u operator.User) string { return cmp.Or(u.Provider, "Password") }

// groupsCell links to the members of each of the first limit groups, and counts the other groups.
func groupsCell(groups []string, limit int) web.Cell {
	var cell web.Cell
	if len(groups) > limit {
		cell.Note = "and " + formatNumber(len(groups)-limit) + " more"
		groups = groups[:limit]
	}
	for _, group := range groups {
		cell.Links = append(cell.Links, web.Link{Text: group, To: urlWith(usersPath, "group", group)})
	}
	return cell
}

func newUserPage(v *visit) (web.Panel, error) {
	text := "A provider's users need no adding: they appear at their first sign-in."
	if !v.Config.LocalSignIn {
		text = "Signing in with a password is turned off, so this user could not sign in."
	}
	fields := []web.Field{{Name: "name", Label: "User name", Required: true}, newPasswordField("Password")}
	fields = append(fields, profileFields(operator.User{})...)
	return web.Panel{
		Title:    "Add a user",
		Links:    []web.Link{{Text: "Invite them instead", To: invitePath}},
		Sections: []web.Section{{Text: text, Form: v.form("add", "Add the user", fields...)}},
	}, nil
}

func addUser(v *visit) (result, error) {
	newUser := v.postedUser()
	newUser.Password = v.postedPassword("new_password")
	u, err := v.operator.AddUser(v.ctx, newUser)
	if err != nil {
		return result{}, err
	}
	return result{notice: "The user is added.", next: urlWith(userPath, "name", u.Name)}, nil
}
