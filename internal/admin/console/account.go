package console

import (
	"errors"
	"fmt"
	"math"
	"net/http"
	"slices"
	"strings"

	"github.com/usher-mcp/usher/internal/admin/operator"
	"github.com/usher-mcp/usher/internal/identity"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/support/httpx"
	"github.com/usher-mcp/usher/internal/web"
)

func account(v *visit) (web.Panel, error) {
	own, err := v.op.Grants(v.ctx, operator.GrantFilter{User: v.person.Name}, v.page())
	connected := web.Section{Heading: "Connected applications", Table: list[operator.Grant]{
		columns: []string{"Application", "Server and tools", "Last used", "Action"},
		empty:   "No application is connected to your account.",
		key:     grantKey,
		cells: func(g operator.Grant) []web.Cell {
			used := when(g.UsedAt)
			used.Note = "Connected " + g.CreatedAt.UTC().Format("2006-01-02")
			return []web.Cell{application(g), v.reach(g.Access), used, v.revokeButton(g)}
		},
	}.table(v, own)}
	if connected.Table.Next+connected.Table.First+v.asked("q") != "" {
		connected.Form = v.search("Application")
	}
	if len(own) > 0 {
		connected.Actions = []web.Action{v.action("revokeall", "Revoke all", "Every application loses its access at once, and has to ask you again.")}
	}
	password := web.Section{Heading: "Password"}
	if password.Text = v.whyNoPassword(); password.Text == "" {
		password.Form = v.form("password", "Change password",
			web.Field{Name: "current_password", Label: "Current password", Type: "password", Autocomplete: "current-password", Required: true},
			newPassword("New password"),
			web.Field{Name: "repeat_password", Label: "New password again", Type: "password", Autocomplete: "new-password", Required: true})
	}
	facts := []web.Fact{fact("User", v.person.Name), fact("Email", v.person.Email), fact("Groups", some(v.person.Groups))}
	facts = slices.DeleteFunc(facts, func(f web.Fact) bool { return f.Text == "" })
	return web.Panel{Title: "Your account", Sections: []web.Section{{Facts: facts}, connected, password}}, err
}

// reach says what access opens to the person, under the rules of this moment.
func (v *visit) reach(access []policy.Access) web.Cell {
	var names, lines []string
	for _, a := range access {
		s := v.Servers.All().Find(a.Resource)
		if s == nil {
			names, lines = append(names, a.Resource), append(lines, "This server is no longer available.")
			continue
		}
		var tools, parts []string
		scopes := s.AllowedScopes(v.person.Who(), a.Scopes)
		for _, t := range s.ToolsIn(scopes) {
			if s.Allows(v.person.Who(), policy.Tools, t.Name) {
				tools = append(tools, t.Name)
			}
		}
		if len(tools) > 0 {
			parts = append(parts, some(tools))
		}
		for _, umbrella := range [][2]string{
			{policy.AllTools, "any tool that you may use"}, {policy.ReadTools, "any read-only tool"}, {policy.AllResources, "resources"}, {policy.AllPrompts, "prompts"},
		} {
			if slices.Contains(scopes, umbrella[0]) {
				parts = append(parts, umbrella[1])
			}
		}
		names = append(names, s.Name)
		lines = append(lines, either(len(access) > 1, s.Name+": ", "")+either(parts == nil, "nothing at present", strings.Join(parts, "; ")))
	}
	if names == nil {
		return web.Cell{Note: "No server: it only knows who you are."}
	}
	return web.Cell{Text: strings.Join(names, ", "), Note: strings.Join(lines, "\n")}
}

func revokeOwn(v *visit) (result, error) { return v.revokeOne(v.person.Name) }

func revokeAllOwn(v *visit) (result, error) {
	done, err := v.revoke(operator.GrantFilter{User: v.person.Name})
	done.to = accountPath
	return done, err
}

func (v *visit) whyNoPassword() string {
	switch {
	case v.person.Provider != "":
		return "You sign in with " + v.Config.Providers[v.person.Provider].Label + ". Change your password there."
	case !v.Config.LocalSignIn:
		return "Signing in with a password is turned off."
	}
	return ""
}

// changePassword tries the old password as a sign-in would, so that both spend the same throttle.
func changePassword(v *visit) (result, error) {
	form, name := v.r.PostForm, v.person.Name
	if why := v.whyNoPassword(); why != "" {
		return result{}, refuse(why)
	}
	if form.Get("new_password") != form.Get("repeat_password") {
		return result{}, refuse("The two new passwords differ.")
	}
	_, err := v.Local.SignIn(v.ctx, identity.Attempt{Name: name, Password: form.Get("current_password"), Device: v.Sessions.Device(v.r, name)})
	if e, ok := errors.AsType[*oauth.Error](err); ok && e.Status == http.StatusTooManyRequests {
		httpx.SetRetryAfter(v.w, e.RetryAfter)
		return result{}, &refusal{fmt.Sprintf("Too many attempts. Try again in %.0f seconds.", math.Ceil(e.RetryAfter.Seconds())), e.Status}
	} else if errors.Is(err, identity.ErrWrongPassword) {
		return result{}, refuse("The current password is wrong.")
	} else if err != nil {
		return result{}, err
	}
	if err := v.op.SetPassword(v.ctx, name, form.Get("new_password")); err != nil {
		return result{}, err
	}
	u, err := v.op.User(v.ctx, name)
	if err != nil {
		return result{}, err
	}
	return result{notice: "Your password is changed, and your other browsers are signed out. Applications stay connected."},
		v.Sessions.SignIn(v.w, v.r, u.Stored(), v.person.ForAdmin)
}
