package authserver

import (
	"errors"
	"net/http"

	"github.com/usher-mcp/usher/internal/identity"
	"github.com/usher-mcp/usher/internal/store"
	"github.com/usher-mcp/usher/internal/web"
	"github.com/usher-mcp/usher/internal/web/route"
)

// showPasswordLink is the page of an invitation or a reset. It spends nothing, since chat and mail programs open the
// links that they carry.
func (p *signInPage) showPasswordLink(w http.ResponseWriter, r *http.Request) error {
	user, err := p.userOfLink(r)
	if err != nil {
		return err
	}
	return p.showNewPasswordForm(w, r, user, http.StatusOK, "")
}

// spendPasswordLink sets the password, and goes on as a sign-in with that password would.
func (p *signInPage) spendPasswordLink(w http.ResponseWriter, r *http.Request) error {
	if err := p.sessions.CheckPost(r, nil); err != nil {
		return err
	}
	user, err := p.userOfLink(r)
	if err != nil {
		return err
	}
	changed, err := p.local.SpendLink(r.Context(), user, r.PostForm.Get("password"))
	if errors.Is(err, identity.ErrPasswordLength) {
		return p.showNewPasswordForm(w, r, user, http.StatusBadRequest, "Choose another: "+err.Error()+".")
	}
	if err != nil {
		return explainDeadLink(err)
	}
	return p.steps.afterPassword(w, r, nil, changed)
}

// userOfLink returns the user whose link the request has, if it can be used now.
func (p *signInPage) userOfLink(r *http.Request) (*store.User, error) {
	if !p.allowsPasswords {
		problem := route.Show("This link cannot be used", "Signing in with a password is turned off.",
			"Ask an administrator how to sign in.")
		problem.Status = http.StatusForbidden
		return nil, problem
	}
	user, err := p.local.UserOfLink(r.Context(), r.Form.Get(identity.PasswordLinkParam))
	return user, explainDeadLink(err)
}

// explainDeadLink turns identity.ErrDeadLink into a page. Any other err, and nil, is returned as it is.
func explainDeadLink(err error) error {
	if !errors.Is(err, identity.ErrDeadLink) {
		return err
	}
	problem := route.Show("This link does not work",
		"It has been used, has expired, was replaced by a newer one, or was not copied whole.",
		"If you have chosen your password already, sign in with it. Otherwise ask an administrator for a new link.")
	problem.Status = http.StatusGone
	problem.Cause = err
	problem.OffersSignIn = true
	return problem
}

func (p *signInPage) showNewPasswordForm(
	w http.ResponseWriter, r *http.Request, user *store.User, status int, message string,
) error {
	web.Render(w, r, status, web.NewPassword{
		Action:       identity.PasswordLinkPath,
		CSRF:         p.sessions.CSRF(w, r, nil),
		Token:        r.Form.Get(identity.PasswordLinkParam),
		User:         user.Name,
		Email:        user.Email,
		IsInvitation: user.IsInvited(),
		Error:        message,
	})
	return nil
}
