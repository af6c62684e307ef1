package console

import (
	"github.com/usher-mcp/usher/internal/admin/operator"
	"github.com/usher-mcp/usher/internal/web"
)

const passwordsAreOff = "Signing in with a password is turned off, so a link would not work."

func invitePage(v *visit) (web.Panel, error) {
	panel := web.Panel{Title: "Invite a user", Sections: []web.Section{{Text: passwordsAreOff}}}
	if !v.Config.LocalSignIn {
		return panel, nil
	}
	text := "You get a link to send them, at which they choose their own password."
	if len(v.Config.Providers) > 0 {
		text += " A provider's users need none: they appear at their first sign-in."
	}
	fields := []web.Field{{Name: "name", Label: "User name", Required: true}}
	fields = append(fields, profileFields(operator.User{})...)
	panel.Sections = []web.Section{{Text: text, Form: v.form("add", "Make the invitation", fields...)}}
	return panel, nil
}

func inviteUser(v *visit) (result, error) {
	if !v.Config.LocalSignIn {
		return result{}, refuse(passwordsAreOff)
	}
	link, err := v.operator.InviteUser(v.ctx, v.postedUser(), operator.InvitationTTL)
	if err != nil {
		return result{}, err
	}
	return showPasswordLink(link), nil
}

// postedUser reads the field name, and profileFields.
func (v *visit) postedUser() operator.NewUser {
	return operator.NewUser{
		Name:   v.posted("name"),
		Email:  v.posted("email"),
		Groups: v.postedLines("groups"),
		Admin:  v.isTicked("admin"),
	}
}

// resetUserPassword makes a reset link, or a new invitation for a user who has not used theirs.
func resetUserPassword(v *visit) (result, error) {
	u, err := v.otherUser("Change your own password under Your account, with the current one.")
	if err != nil {
		return result{}, err
	}
	if !v.Config.LocalSignIn {
		return result{}, refuse(passwordsAreOff)
	}
	ttl := operator.ResetTTL
	if u.Invited {
		ttl = operator.InvitationTTL
	}
	link, err := v.operator.ResetPassword(v.ctx, u.Name, ttl)
	if err != nil {
		return result{}, err
	}
	return showPasswordLink(link), nil
}

func showPasswordLink(link operator.PasswordLink) result {
	return result{secret: link.URL, next: urlWith(userLinkPath, "name", link.Name)}
}

// passwordLinkPage shows, once, the link that has just been made for the user whom the query names.
func passwordLinkPage(v *visit) (web.Panel, error) {
	u, err := v.operator.User(v.ctx, v.param("name"))
	if err != nil {
		return web.Panel{}, err
	}
	about := web.Section{
		Text:  "A link is shown only when it is made. If it is lost, make a new one on the user's page.",
		Facts: nonEmptyFacts(textFact("Email", u.Email), passwordLinkFact(u)),
		Links: []web.Link{{Text: "Go to the user", To: urlWith(userPath, "name", u.Name)}},
	}
	if v.flash.Secret != "" {
		about.Text = "Send it to them alone: whoever has it can choose their password. Usher sends no mail."
	}
	title := "Reset link for " + u.Name
	if u.Invited {
		title = "Invitation for " + u.Name
		about.Links = append(about.Links, web.Link{Text: "Invite another", To: invitePath})
	}
	return web.Panel{Title: title, SecretName: "link", Sections: []web.Section{about}}, nil
}

// passwordLinkFact says until when u's link works. It is empty for a user who neither has nor needs one.
func passwordLinkFact(u operator.User) web.Fact {
	name := "Reset link"
	if u.Invited {
		name = "Invitation"
	}
	link := u.Stored().PasswordLink
	switch {
	case link.IsLive():
		return textFact(name, "Works once, until "+timeCell(link.ExpiresAt).Text)
	case u.Invited:
		return textFact(name, "Has expired or was withdrawn")
	}
	return web.Fact{}
}

// userPasswordSections is the part of a user's page about their password. A provider's users have none, and
// administrators change their own on the account page.
func (v *visit) userPasswordSections(u operator.User) []web.Section {
	if u.Provider != "" || v.isSelf(u) {
		return nil
	}
	byLink := web.Section{Heading: "Password", Facts: nonEmptyFacts(passwordLinkFact(u))}
	switch {
	case !v.Config.LocalSignIn:
		byLink.Text = passwordsAreOff
	case u.Disabled:
		byLink.Text = "Enable the user before you make a link for them."
	case u.Invited:
		const effect = "They have not chosen a password yet. A new link stops the old one."
		byLink.Actions = []web.Action{v.actionRow("reset", "Invite again", effect)}
	default:
		const effect = "Gives you a link at which they choose a new password, and lifts their sign-in throttle. " +
			"The present password works until they use it."
		byLink.Actions = []web.Action{v.actionRow("reset", "Make a reset link", effect)}
	}
	byHand := web.Section{Form: v.form("password", "Set the password", newPasswordField("Or set one yourself"))}
	return []web.Section{byLink, byHand}
}

// userStatusCell is statusCell for a user, who may also be one who has not accepted their invitation.
func userStatusCell(u operator.User) web.Cell {
	switch {
	case u.Disabled || !u.Invited:
		return statusCell(u.Disabled)
	case u.Stored().PasswordLink.IsLive():
		return badgeCell("invited", web.Warning)
	}
	return badgeCell("invitation expired", web.Warning)
}
