package authserver

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"math"
	"net/http"
	"slices"
	"time"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/identity"
	"github.com/usher-mcp/usher/internal/identity/names"
	"github.com/usher-mcp/usher/internal/identity/session"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/servers"
	"github.com/usher-mcp/usher/internal/store"
	"github.com/usher-mcp/usher/internal/support/httpx"
	"github.com/usher-mcp/usher/internal/web"
	"github.com/usher-mcp/usher/internal/web/route"
)

// againParam marks a sign-in that follows "Use another account". Without being told, a provider would answer from its
// own session, with the same account.
const againParam = "again"

// signInPage serves /login and /logout. A sign-in may be for a flow, which then goes on to consent, or for one of
// Usher's own pages. Wherever a *flow is passed in this file, nil means the latter.
type signInPage struct {
	allowsPasswords bool
	sessions        *session.Manager
	local           *identity.Local
	flows           *flowChecker
	steps           *signInSteps
	providers       *providerSignIn
	factor          *factorPage
	audit           audit.Sink
}

func (b *builder) signInPage(providers *providerSignIn) *signInPage {
	return &signInPage{
		allowsPasswords: b.Config.LocalSignIn,
		sessions:        b.Sessions,
		local:           b.Local,
		flows:           b.flows,
		steps:           b.signInSteps,
		providers:       providers,
		factor:          b.factorPage(),
		audit:           b.Audit,
	}
}

func (p *signInPage) show(w http.ResponseWriter, r *http.Request) error {
	f, err := p.flows.openIfAny(r)
	if err != nil {
		return err
	}
	holder, err := p.sessions.Holder(r)
	if err != nil {
		return err
	}
	message := ""
	if holder != nil && p.sessions.MustEnrol(holder) {
		message = "Your account now needs a second factor. Sign in again to set one up."
	}
	return p.steps.showForm(w, r, f, http.StatusOK, message)
}

// submit takes the form, with either a provider's button or a name and a password.
func (p *signInPage) submit(w http.ResponseWriter, r *http.Request) error {
	if err := p.sessions.CheckPost(r, nil); err != nil {
		return err
	}
	f, err := p.flows.openIfAny(r)
	if err != nil {
		return err
	}
	providerName := r.PostForm.Get("provider")
	if providerName != "" {
		return p.providers.start(w, r, f, providerName)
	}
	return p.signInWithPassword(w, r, f)
}

func (p *signInPage) signInWithPassword(w http.ResponseWriter, r *http.Request, f *flow) error {
	if !p.allowsPasswords {
		return p.steps.showForm(w, r, f, http.StatusForbidden, "Signing in with a password is turned off.")
	}
	name := r.PostForm.Get("username")
	user, err := p.local.SignIn(r.Context(), identity.Attempt{
		Name:     name,
		Password: r.PostForm.Get("password"),
		Device:   p.sessions.Device(r, name),
	})
	if errors.Is(err, identity.ErrWrongPassword) {
		return p.steps.showForm(w, r, f, http.StatusUnauthorized, "The user name or the password is wrong.")
	}
	if limited, ok := errors.AsType[*oauth.Error](err); ok && limited.Status == http.StatusTooManyRequests {
		httpx.SetRetryAfter(w, limited.RetryAfter)
		return p.steps.showForm(w, r, f, limited.Status, "Too many attempts. "+tryAgainIn(limited.RetryAfter))
	}
	if err != nil {
		return err
	}
	return p.steps.afterPassword(w, r, f, user)
}

func tryAgainIn(wait time.Duration) string {
	return fmt.Sprintf("Try again in %.0f seconds.", math.Ceil(wait.Seconds()))
}

// signOut ends the browser's session. If a flow or a page is waiting, it leads to a sign-in as somebody else.
func (p *signInPage) signOut(w http.ResponseWriter, r *http.Request) error {
	user, err := p.sessions.Holder(r)
	if err != nil {
		return err
	}
	if user != nil {
		if err := p.sessions.CheckPost(r, user); err != nil {
			return err
		}
		if err := p.sessions.SignOut(w, r); err != nil {
			return err
		}
		p.audit.Record(r.Context(), audit.Event{Type: audit.SignOut, User: user.Name})
	}
	f, err := p.flows.openIfAny(r)
	if err != nil {
		return err
	}
	const again = "&" + againParam + "=1"
	if f != nil {
		return route.SeeOther(w, r, f.pageURL(loginPath)+again)
	}
	next := session.Next(r)
	if next != "" {
		return route.SeeOther(w, r, session.SignInPage(next)+again)
	}
	return route.SeeOther(w, r, "/")
}

// signInSteps is the first and the last step of a sign-in, which passwords and providers share.
type signInSteps struct {
	config   *config.Config
	sessions *session.Manager
	servers  *servers.Registry
	audit    audit.Sink
}

// showForm writes the sign-in page, with a message about the last attempt unless that is empty.
func (s *signInSteps) showForm(w http.ResponseWriter, r *http.Request, f *flow, status int, message string) error {
	page := web.SignIn{
		CSRF:       s.sessions.CSRF(w, r, nil),
		Username:   r.PostForm.Get("username"),
		Error:      message,
		NoPassword: !s.config.LocalSignIn,
		Again:      r.Form.Has(againParam),
		Next:       session.Next(r),
		ForAdmin:   isForAdmin(r, f),
		ForToken:   session.NextIsNewToken(r),
	}
	providers := s.servers.Config().Providers
	for _, name := range slices.Sorted(maps.Keys(providers)) {
		page.Providers = append(page.Providers, web.Provider{Name: name, Label: providers[name].Label})
	}
	if f != nil {
		page.Flow = f.sealed
		page.Request = new(f.describe(s.servers.All()))
	}
	web.Render(w, r, status, page)
	return nil
}

// finish starts the session of a user who has no second factor, and sends the browser on.
func (s *signInSteps) finish(w http.ResponseWriter, r *http.Request, f *flow, user *store.User) error {
	if err := s.startSession(w, r, f, user, ""); err != nil {
		return err
	}
	return route.SeeOther(w, r, destination(r, f))
}

// startSession signs user in. factorID is the second factor of which they have given a code, if any.
func (s *signInSteps) startSession(
	w http.ResponseWriter, r *http.Request, f *flow, user *store.User, factorID string,
) error {
	if err := s.sessions.SignInWithFactor(w, r, user, factorID, isForAdmin(r, f)); err != nil {
		return err
	}
	s.audit.Record(r.Context(), names.OfUser(user).AddTo(audit.Event{Type: audit.SignIn, User: user.Name}))
	return nil
}

// destination returns the page that waits for r's sign-in.
func destination(r *http.Request, f *flow) string {
	if f == nil {
		return cmp.Or(session.Next(r), "/")
	}
	return f.pageURL(consentPath)
}

// isForAdmin reports whether this sign-in is made for /admin. One that a client waits for never is.
func isForAdmin(r *http.Request, f *flow) bool { return f == nil && session.NextIsAdmin(r) }
