package console

import (
	"errors"
	"fmt"
	"math"
	"net/http"

	"github.com/usher-mcp/usher/internal/identity"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/support/httpx"
	"github.com/usher-mcp/usher/internal/web"
)

// ownPasswordSection is the part of the account page in which users change their own password.
func (v *visit) ownPasswordSection() web.Section {
	reason := v.whyNoPassword()
	if reason != "" {
		return web.Section{Heading: "Password", Text: reason}
	}
	form := v.form("password", "Change password",
		passwordField("current_password", "Current password", "current-password"),
		newPasswordField("New password"),
		passwordField("repeat_password", "New password again", "new-password"),
	)
	return web.Section{Heading: "Password", Form: form}
}

// whyNoPassword says why the user has no password to change, or returns "" if they have one.
func (v *visit) whyNoPassword() string {
	switch {
	case v.user.Provider != "":
		return "You sign in with " + v.Config.Providers[v.user.Provider].Label + ". Change your password there."
	case !v.Config.LocalSignIn:
		return "Signing in with a password is turned off."
	}
	return ""
}

func changeOwnPassword(v *visit) (result, error) {
	reason := v.whyNoPassword()
	if reason != "" {
		return result{}, refuse(reason)
	}
	password := v.postedPassword("new_password")
	if password != v.postedPassword("repeat_password") {
		return result{}, refuse("The two new passwords differ.")
	}
	if err := v.tryCurrentPassword(); err != nil {
		return result{}, err
	}
	if err := v.operator.SetPassword(v.ctx, v.user.Name, password); err != nil {
		return result{}, err
	}

	// The new password has ended all of the user's sessions, so this browser needs a new one.
	changed, err := v.operator.User(v.ctx, v.user.Name)
	if err != nil {
		return result{}, err
	}
	if err := v.Sessions.SignInAgain(v.w, v.r, v.user, changed.Stored()); err != nil {
		return result{}, err
	}
	const notice = "Your password is changed, and your other browsers are signed out. " +
		"Applications stay connected, and personal tokens still work: revoke any that you do not know."
	return result{notice: notice}, nil
}

// tryCurrentPassword tries the posted password as a sign-in would, so that both count against the same throttle.
func (v *visit) tryCurrentPassword() error {
	_, err := v.Local.SignIn(v.ctx, identity.Attempt{
		Name:     v.user.Name,
		Password: v.postedPassword("current_password"),
		Device:   v.Sessions.Device(v.r, v.user.Name),
	})
	if throttled, ok := errors.AsType[*oauth.Error](err); ok && throttled.Status == http.StatusTooManyRequests {
		httpx.SetRetryAfter(v.w, throttled.RetryAfter)
		text := fmt.Sprintf("Too many attempts. Try again in %.0f seconds.", math.Ceil(throttled.RetryAfter.Seconds()))
		return &refusal{text: text, status: throttled.Status}
	}
	if errors.Is(err, identity.ErrWrongPassword) {
		return refuse("The current password is wrong.")
	}
	return err
}
