package console

import (
	"net/http"

	"github.com/usher-mcp/usher/internal/identity/session"
	"github.com/usher-mcp/usher/internal/web/route"
)

// requireAccess is the one way into the page at path and into its actions. It calls next only for a user who is signed
// in, and under /admin only for an administrator who signed in recently. A new personal token needs a recent
// sign-in too. It reads only the session's cookie, so no token opens a page.
func (c *Console) requireAccess(path string, next func(*visit) error) route.Handler {
	return func(w http.ResponseWriter, r *http.Request) error {
		v := &visit{Console: c, w: w, r: r, ctx: r.Context(), path: path, query: r.URL.Query()}
		v.Config = c.Servers.Config()
		user, err := c.Sessions.Require(w, r, v.pageURL())
		if user == nil {
			return err // if this is nil too, Require has sent the browser to sign in
		}
		v.user = user
		v.operator = c.Operator.By(user.Name)
		v.operator.OpenResources = v.Config.Registration.Resources // a reload may have changed it
		v.csrf = c.Sessions.CSRF(w, r, user)

		if v.inAdmin() {
			if !c.isAdmin(user.User) {
				return v.notAnAdmin()
			}
			if !user.SignedInRecently() {
				return route.SeeOther(w, r, session.SignInPage(v.pageURL()))
			}
		}
		if path == newTokenPath && !v.mayMakeTokenNow() {
			return route.SeeOther(w, r, session.SignInPage(v.pageURL()))
		}
		if r.Method == http.MethodPost {
			if err := c.Sessions.CheckPost(r, user); err != nil {
				return err
			}
		}
		if err := c.Servers.Sync(v.ctx); err != nil {
			return err
		}
		return next(v)
	}
}

// notAnAdmin returns the page that refuses a user whom isAdmin does not accept.
func (v *visit) notAnAdmin() *route.Problem {
	message := "You are signed in as " + v.user.Label() + ", who is not one."
	advice := ""
	if v.user.IsAdmin(v.Config.Admins) { // the setting matches, but only by a group that isAdmin does not count
		message = "Your group is among the administrators, but another provider can give the same name."
		advice = "The operator can tell them apart with the setting group_prefix."
	}
	problem := route.Show("This page is for administrators", message, advice)
	problem.Status = http.StatusForbidden
	problem.CSRF = v.csrf
	return problem
}
