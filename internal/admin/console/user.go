package console

import (
	"slices"
	"strings"

	"github.com/usher-mcp/usher/internal/admin/operator"
	"github.com/usher-mcp/usher/internal/web"
)

// userPage shows the user whom the query names.
func userPage(v *visit) (web.Panel, error) {
	u, err := v.operator.User(v.ctx, v.param("name"))
	if err != nil {
		return web.Panel{}, err
	}
	answers, err := v.userAnswerSections(u)
	if err != nil {
		return web.Panel{}, err
	}
	sections := append([]web.Section{{Facts: v.userFacts(u)}}, answers...)
	profile := web.Section{Heading: "Profile", Form: v.form("save", "Save", profileFields(u)...)}
	sections = append(sections, v.userAccessSection(u), profile)
	sections = append(sections, v.userPasswordSections(u)...)
	factor, err := v.userFactorSections(u)
	if err != nil {
		return web.Panel{}, err
	}
	sections = append(sections, factor...)
	return web.Panel{
		Title: userTitle(u),
		Links: []web.Link{
			{Text: "Their grants", To: urlWith(grantsPath, "user", u.Name)},
			{Text: "Their events", To: urlWith(auditPath, "user", u.Name)},
		},
		Sections: sections,
	}, nil
}

// userTitle is never a name that the user has chosen, which a title could not mark as such.
func userTitle(u operator.User) string {
	if u.Provider != "" && u.Email != "" {
		return u.Stored().Label()
	}
	return u.Name
}

func (v *visit) userFacts(u operator.User) []web.Fact {
	fullName := textFact("Full name", u.FullName)
	if u.FullName != "" {
		fullName.Badges = []web.Badge{{Text: selfDeclared}}
	}
	var userName web.Fact
	if userTitle(u) != u.Name {
		userName = codeFact("User name", u.Name)
	}
	return nonEmptyFacts(
		userName,
		fullName,
		textFact("Email", u.Email),
		web.Fact{Name: "Groups", Cell: groupsCell(u.Groups, 500)},
		textFact("Sign-in", signInMethod(u)),
		textFact("Role", v.roleOf(u)),
		web.Fact{Name: "Status", Cell: userStatusCell(u)},
		web.Fact{Name: "Created", Cell: timeCell(u.CreatedAt)},
		codeFact("Subject", u.ID),
	)
}

// userAnswerSections says what u can reach, what they have connected and linked, and what they did last.
func (v *visit) userAnswerSections(u operator.User) ([]web.Section, error) {
	reach, err := v.reachSection(u)
	if err != nil {
		return nil, err
	}
	grants, err := v.userGrantsSection(u)
	if err != nil {
		return nil, err
	}
	links, err := v.userLinksSections(u.Stored())
	if err != nil {
		return nil, err
	}
	events, err := v.userEventsSection(u)
	if err != nil {
		return nil, err
	}
	return slices.Concat([]web.Section{reach, grants}, links, []web.Section{events}), nil
}

// isSelf reports whether u is the user who is signed in.
func (v *visit) isSelf(u operator.User) bool { return u.ID == v.user.ID }

func (v *visit) roleOf(u operator.User) string {
	switch {
	case u.Admin:
		return "Administrator"
	case v.isAdmin(u.Stored()):
		return "Administrator, by the setting admins"
	}
	return "User"
}

func (v *visit) userAccessSection(u operator.User) web.Section {
	revoke := v.actionRow("revoke", "Revoke all", "Ends every grant of this user. They can connect again.")
	if v.isSelf(u) {
		const text = "This is you. Only another administrator, or the command line, can disable or delete your account."
		return web.Section{Heading: "Access", Text: text, Actions: []web.Action{revoke}}
	}
	toggle := v.actionRow("disable", "Disable", "Signs the user out, and stops their tokens until you enable them.")
	if u.Disabled {
		toggle = v.actionRow("enable", "Enable", "The user can sign in, and their unexpired tokens work again.")
	}
	remove := v.irreversibleRow("delete", "Delete", "Removes the user, with their grants.")
	if u.Provider != "" {
		remove.Effect += " Their next sign-in makes a new account; disable them to keep them out."
	}
	return web.Section{Heading: "Access", Actions: []web.Action{revoke, toggle, remove}}
}

// profileFields returns the fields of u that an administrator can change. A provider sets its users' email and groups.
func profileFields(u operator.User) []web.Field {
	role := checkbox("admin", "Role", "Administrator", "May use these pages.", u.Admin)
	if u.Provider != "" {
		return []web.Field{role}
	}
	groups := strings.Join(u.Groups, "\n")
	return []web.Field{
		{Name: "email", Label: "Email", Value: u.Email, Hint: "Optional. Rules take it as verified."},
		{Name: "groups", Label: "Groups", Type: "textarea", Value: groups, Hint: "One on each line."},
		role,
	}
}

// saveUser reads profileFields. It never takes away the rights of the administrator who is signed in.
func saveUser(v *visit) (result, error) {
	u, err := v.operator.User(v.ctx, v.param("name"))
	if err != nil {
		return result{}, err
	}
	change := operator.UserChange{Admin: new(v.isTicked("admin"))}
	if u.Provider == "" {
		change.Email = new(v.posted("email"))
		change.Groups = v.postedLines("groups")
	}
	if v.isSelf(u) && !v.staysAdmin(change) {
		return result{}, refuse(
			"This would take away your own admin rights. Ask another administrator, or use the command line.")
	}
	if err := v.operator.SetUser(v.ctx, u.Name, change); err != nil {
		return result{}, err
	}
	return result{notice: "Saved."}, nil
}

// staysAdmin reports whether the user who is signed in would still be an administrator after a change to themselves.
func (v *visit) staysAdmin(change operator.UserChange) bool {
	changed := *v.user.User
	change.Apply(&changed)
	return v.isAdmin(&changed)
}

// otherUser returns the user whom the query names. If that is who is signed in, it refuses with the text ifSelf.
func (v *visit) otherUser(ifSelf string) (operator.User, error) {
	u, err := v.operator.User(v.ctx, v.param("name"))
	if err != nil {
		return operator.User{}, err
	}
	if v.isSelf(u) {
		return operator.User{}, refuse(ifSelf)
	}
	return u, nil
}

func setUserPassword(v *visit) (result, error) {
	u, err := v.otherUser("Change your own password under Your account, with the current one.")
	if err != nil {
		return result{}, err
	}
	if err := v.operator.SetPassword(v.ctx, u.Name, v.postedPassword("new_password")); err != nil {
		return result{}, err
	}
	const notice = "The password is set, and the user's browsers are signed out. " +
		"Their grants and personal tokens still work."
	return result{notice: notice}, nil
}

func disableUser(v *visit) (result, error) { return v.setUserDisabled(true, "The user is disabled.") }

func enableUser(v *visit) (result, error) { return v.setUserDisabled(false, "The user is enabled.") }

func (v *visit) setUserDisabled(disabled bool, notice string) (result, error) {
	u, err := v.otherUser("You cannot disable or enable yourself.")
	if err != nil {
		return result{}, err
	}
	if err := v.operator.SetUserDisabled(v.ctx, u.Name, disabled); err != nil {
		return result{}, err
	}
	return result{notice: notice}, nil
}

func revokeUserGrants(v *visit) (result, error) {
	return v.revokeGrants(operator.GrantFilter{User: v.param("name")})
}

func deleteUser(v *visit) (result, error) {
	u, err := v.otherUser("You cannot delete yourself.")
	if err != nil {
		return result{}, err
	}
	if err := v.checkConfirmed(); err != nil {
		return result{}, err
	}
	if err := v.operator.DeleteUser(v.ctx, u.Name); err != nil {
		return result{}, err
	}
	return result{notice: "The user is deleted.", next: usersPath}, nil
}
