package console

import (
	"cmp"
	"slices"
	"strings"

	"github.com/usher-mcp/usher/internal/admin/operator"
	"github.com/usher-mcp/usher/internal/web"
)

func newUser(v *visit) (web.Panel, error) {
	fields := append([]web.Field{{Name: "name", Label: "User name", Required: true}, newPassword("Password")}, userFields(operator.User{})...)
	return web.Panel{Title: "Add a user", Sections: []web.Section{{
		Text: either(v.Config.LocalSignIn, "A provider's users need no adding: they appear at their first sign-in.", "Signing in with a password is turned off, so this user could not sign in."),
		Form: v.form("add", "Add the user", fields...),
	}}}, nil
}

func userFields(u operator.User) (fields []web.Field) {
	if u.Provider == "" {
		fields = []web.Field{
			{Name: "email", Label: "Email", Value: u.Email, Hint: "Optional. Rules take it as verified."},
			{Name: "groups", Label: "Groups", Type: "textarea", Value: strings.Join(u.Groups, "\n"), Hint: "One on each line."},
		}
	}
	return append(fields, checkbox("admin", "Role", "Administrator", "May use these pages.", u.Admin))
}

func addUser(v *visit) (result, error) {
	u, err := v.op.AddUser(v.ctx, operator.NewUser{
		Name: v.posted("name"), Email: v.posted("email"), Groups: v.lines("groups"), Admin: v.posted("admin") != "", Password: v.r.PostForm.Get("new_password"),
	})
	return result{notice: "The user is added.", to: at(userPath, "name", u.Name)}, err
}

func user(v *visit) (web.Panel, error) {
	u, err := v.op.User(v.ctx, v.asked("name"))
	if err != nil {
		return web.Panel{}, err
	}
	role := either(u.Admin, "Administrator", either(v.isAdmin(u.Stored()), "Administrator, by the setting admins", "User"))
	facts := []web.Fact{
		code("Subject", u.ID), fact("Full name", u.FullName), fact("Email", u.Email), {Name: "Groups", Cell: groupLinks(u.Groups, 500)},
		fact("Sign-in", cmp.Or(u.Provider, "Password")), fact("Role", role), {Name: "Status", Cell: status(u.Disabled)}, {Name: "Created", Cell: when(u.CreatedAt)},
	}
	facts = slices.DeleteFunc(facts, func(f web.Fact) bool { return f.Text == "" && len(f.Links)+len(f.Badges) == 0 })
	access := web.Section{Heading: "Access", Actions: []web.Action{v.action("revoke", "Revoke all", "Ends every grant of this user. They can connect again.")}}
	self := u.ID == v.person.ID
	if self {
		access.Text = "This is you. Only another administrator, or the command line, can disable or delete your account."
	} else {
		access.Actions = append(access.Actions,
			either(u.Disabled, v.action("enable", "Enable", "The user can sign in, and their unexpired tokens work again."),
				v.action("disable", "Disable", "Signs the user out, and stops their tokens until you enable them.")),
			v.final("delete", "Delete", "Removes the user, with their grants."+either(u.Provider != "", " Their next sign-in makes a new account; disable them to keep them out.", "")))
	}
	p := web.Panel{
		Title: u.Name, Links: []web.Link{{Text: "Their grants", To: at(grantsPath, "user", u.Name)}, {Text: "Their events", To: at(auditPath, "user", u.Name)}},
		Sections: []web.Section{{Facts: facts}, access, {Heading: "Profile", Form: v.form("save", "Save", userFields(u)...)}},
	}
	if u.Provider == "" && !self {
		p.Sections = append(p.Sections, web.Section{Heading: "Password", Form: v.form("password", "Set the password", newPassword("New password"))})
	}
	return p, nil
}

// saveUser never takes the rights of whoever asks.
func saveUser(v *visit) (result, error) {
	u, err := v.op.User(v.ctx, v.asked("name"))
	if err != nil {
		return result{}, err
	}
	change, after := operator.UserChange{Admin: new(v.posted("admin") != "")}, *v.person.User
	if after.Admin = *change.Admin; u.Provider == "" {
		change.Email, change.Groups = new(v.posted("email")), v.lines("groups")
		after.Email, after.Groups = *change.Email, change.Groups
	}
	if u.ID == v.person.ID && !v.isAdmin(&after) {
		return result{}, refuse("This would take away your own admin rights. Ask another administrator, or use the command line.")
	}
	return result{notice: "Saved."}, v.op.SetUser(v.ctx, u.Name, change)
}

// other returns the name of the page's user, or refuses with why if that is whoever asks.
func (v *visit) other(why string) (string, error) {
	u, err := v.op.User(v.ctx, v.asked("name"))
	if err == nil && u.ID == v.person.ID {
		err = refuse(why)
	}
	return u.Name, err
}

func setPassword(v *visit) (result, error) {
	name, err := v.other("Change your own password under Your account, with the current one.")
	if err != nil {
		return result{}, err
	}
	return result{notice: "The password is set, and the user's browsers are signed out."}, v.op.SetPassword(v.ctx, name, v.r.PostForm.Get("new_password"))
}

func disableUser(disabled bool) func(*visit) (result, error) {
	return func(v *visit) (result, error) {
		name, err := v.other("You cannot disable or enable yourself.")
		if err != nil {
			return result{}, err
		}
		return result{notice: either(disabled, "The user is disabled.", "The user is enabled.")}, v.op.SetUserDisabled(v.ctx, name, disabled)
	}
}

func revokeUser(v *visit) (result, error) {
	return v.revoke(operator.GrantFilter{User: v.asked("name")})
}

func deleteUser(v *visit) (result, error) {
	name, err := v.other("You cannot delete yourself.")
	if err = cmp.Or(err, v.confirmed()); err != nil {
		return result{}, err
	}
	return result{notice: "The user is deleted.", to: usersPath}, v.op.DeleteUser(v.ctx, name)
}
