package linkpage

import (
	"context"
	"errors"
	"fmt"
	"math"
	"net/http"
	"regexp"

	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/identity/linked"
	"github.com/usher-mcp/usher/internal/identity/session"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/web/route"
)

const (
	accountPath = "/account"
	// AfterConsentPath is the page that the authorization server shows between consent and the client.
	AfterConsentPath = "/oauth/consent/link"
)

// pageWithForms matches the pages that show the forms, and nothing that a browser could take for another site.
var pageWithForms = regexp.MustCompile(
	`^(` + accountPath + `|` + linked.PagePath + `|` + AfterConsentPath + `|/device)(\?[\w%&=+.~-]*)?$`)

// pageOf returns the address to which a form leads back. posted is its field page.
func pageOf(posted string) string {
	if !pageWithForms.MatchString(posted) {
		return accountPath
	}
	return posted
}

// visit is a form that a user has posted about one server, or a third party's answer to that form.
type visit struct {
	*Pages
	w      http.ResponseWriter
	r      *http.Request
	ctx    context.Context
	user   *session.User
	server string // its name
	page   string // the address of the page that had the form
}

// submit takes a form with the button link or unlink.
func (p *Pages) submit(w http.ResponseWriter, r *http.Request) error {
	v := &visit{Pages: p, w: w, r: r, ctx: r.Context(), page: pageOf(r.PostForm.Get("page"))}
	user, err := p.Sessions.Require(w, r, v.page)
	if user == nil {
		return err
	}
	if err := p.Sessions.CheckPost(r, user); err != nil {
		return err
	}
	v.user = user
	switch {
	case r.PostForm.Has("link") == r.PostForm.Has("unlink"):
		return route.Show("This form cannot be used", "It must say either link or unlink.", "Go back, and try again.")
	case r.PostForm.Has("link"):
		v.server = r.PostForm.Get("link")
		return v.link()
	default:
		v.server = r.PostForm.Get("unlink")
		return v.unlink()
	}
}

func (v *visit) link() error {
	if !v.mayLink(v.user.User, v.server) {
		problem := route.Show("Not found", noSuchServer, "")
		problem.Status = http.StatusNotFound
		return problem
	}
	if err := v.Limit.Take(v.ctx, v.user.Name); err != nil {
		seconds := math.Ceil(oauth.AsError(err).RetryAfter.Seconds())
		return v.refuse(fmt.Sprintf("You have tried too often. Try again in %.0f seconds.", seconds))
	}
	if v.settings().UserAuth.Kind == config.UserAuthOAuth {
		return v.leave()
	}
	err := v.Links.SetKey(v.ctx, v.user.ID, v.server, v.r.PostForm.Get("secret"))
	if badKey, ok := errors.AsType[linked.KeyError](err); ok {
		return v.refuse(string(badKey))
	}
	if err != nil {
		return err
	}
	return v.succeed()
}

// unlink asks no rule, because a user can always take back what they have stored.
func (v *visit) unlink() error {
	result, err := v.Links.Unlink(v.ctx, v.user.ID, v.server)
	if errors.Is(err, linked.ErrNotLinked) {
		return v.goBack(session.Flash{Error: "You have no such link. It may have been unlinked already."})
	}
	if err != nil {
		return err
	}
	notice := v.server + " is unlinked"
	switch {
	case result.Revoked:
		notice += ", and its access is revoked there."
	case result.NotRevoked != nil:
		notice += ", but its access could not be revoked there. You can do that in your account there."
	default:
		notice += ". Usher has deleted its copy of the key or token, which stays valid until you revoke it there."
	}
	return v.goBack(session.Flash{Notice: notice})
}

func (v *visit) settings() config.Server { return v.Servers.Config().Servers[v.server] }

func (v *visit) succeed() error {
	return v.goBack(session.Flash{Notice: v.server + " is linked."})
}

// refuse tells the user why the server was not linked. Any link that they had stays as it was.
func (v *visit) refuse(sentence string) error {
	return v.goBack(session.Flash{Error: v.server + " was not linked. " + sentence})
}

// fail is refuse for a cause that only the log gets. It may name internal hosts, or quote a third party, whose words
// would read as Usher's own advice on Usher's page.
func (v *visit) fail(cause error) error {
	v.Log.WarnContext(v.ctx, "cannot link an account",
		"server", v.server, "user", v.user.Name, "error", v.settings().Secrets.Hide(cause.Error()))
	return v.refuse("Usher cannot reach it just now, or cannot use its sign-in. " +
		"Try again later; an administrator finds the cause in Usher's log.")
}

// goBack ends the request at the page that had the form, which shows flash.
func (v *visit) goBack(flash session.Flash) error {
	v.Sessions.SetFlash(v.w, v.user, v.page, flash)
	return route.SeeOther(v.w, v.r, v.page)
}
