package authserver

import (
	"errors"
	"net/http"
	"net/url"

	"github.com/usher-mcp/usher/internal/identity/factor"
	"github.com/usher-mcp/usher/internal/identity/session"
	"github.com/usher-mcp/usher/internal/store"
	"github.com/usher-mcp/usher/internal/support/httpx"
	"github.com/usher-mcp/usher/internal/web"
	"github.com/usher-mcp/usher/internal/web/route"
)

// afterPassword is the one way on for a local user who has just shown or set their password. It starts their session,
// unless they have a second factor or must set one up. user must be as it is stored now, with that password's hash.
func (s *signInSteps) afterPassword(w http.ResponseWriter, r *http.Request, f *flow, user *store.User) error {
	factorID, err := s.sessions.FactorID(r.Context(), user)
	if err != nil {
		return err
	}
	pending := session.Pending{User: user, FactorID: factorID}
	if factorID == "" {
		if !s.sessions.RequiresFactor(user) {
			return s.finish(w, r, f, user)
		}
		pending.NewSecret = factor.NewSecret()
	}
	if err := s.sessions.SetPending(w, r, pending); err != nil {
		return err
	}
	return route.SeeOther(w, r, stepURL(r, f, session.FactorPath))
}

// stepURL returns the address of another step of r's sign-in, with the flow or the page that waits for it.
func stepURL(r *http.Request, f *flow, path string) string {
	if f != nil {
		return f.pageURL(path)
	}
	next := session.Next(r)
	if next == "" {
		return path
	}
	return path + "?next=" + url.QueryEscape(next)
}

// factorPage is the step between a right password and a session. It takes a code of the user's second factor, or the
// first code of a new one. As in signin.go, a nil *flow means that no client waits.
type factorPage struct {
	issuerURL string
	sessions  *session.Manager
	factors   *factor.Service
	flows     *flowChecker
	steps     *signInSteps
}

func (b *builder) factorPage() *factorPage {
	return &factorPage{
		issuerURL: b.Config.URL,
		sessions:  b.Sessions,
		factors:   factor.New(b.Store, b.Root, b.Audit),
		flows:     b.flows,
		steps:     b.signInSteps,
	}
}

func (p *factorPage) show(w http.ResponseWriter, r *http.Request) error {
	f, pending, err := p.requirePending(w, r)
	if pending == nil {
		return err
	}
	return p.showForm(w, r, f, pending, http.StatusOK, "")
}

func (p *factorPage) submit(w http.ResponseWriter, r *http.Request) error {
	if err := p.sessions.CheckPost(r, nil); err != nil {
		return err
	}
	if r.PostForm.Has("cancel") {
		return p.cancel(w, r)
	}
	f, pending, err := p.requirePending(w, r)
	if pending == nil {
		return err
	}
	if pending.NewSecret != "" {
		err = p.enrol(w, r, f, pending)
	} else {
		err = p.signIn(w, r, f, pending)
	}
	if refusal, ok := errors.AsType[*factor.Refusal](err); ok {
		httpx.SetRetryAfter(w, refusal.RetryAfter)
		return p.showForm(w, r, f, pending, refusal.Status, refusal.Text)
	}
	return err
}

// requirePending returns the request's flow, and the sign-in that waits for a code. If it returns
// no sign-in, it has either failed or asked for the password, and the handler must return its error.
func (p *factorPage) requirePending(w http.ResponseWriter, r *http.Request) (*flow, *session.Pending, error) {
	f, err := p.flows.openIfAny(r)
	if err != nil {
		return nil, nil, err
	}
	pending, err := p.sessions.Pending(r)
	if err != nil {
		return nil, nil, err
	}
	if pending == nil {
		const message = "That sign-in has expired, or the account has changed. Sign in again."
		return nil, nil, p.steps.showForm(w, r, f, http.StatusUnauthorized, message)
	}
	return f, pending, nil
}

func (p *factorPage) signIn(w http.ResponseWriter, r *http.Request, f *flow, pending *session.Pending) error {
	factorID, err := p.factors.Check(r.Context(), pending.User, r.PostForm.Get("code"))
	if err != nil {
		return err
	}
	if err := p.steps.startSession(w, r, f, pending.User, factorID); err != nil {
		return err
	}
	return route.SeeOther(w, r, destination(r, f))
}

func (p *factorPage) enrol(w http.ResponseWriter, r *http.Request, f *flow, pending *session.Pending) error {
	user := pending.User
	issued, err := p.factors.Enrol(r.Context(), user, pending.FactorID, pending.NewSecret, r.PostForm.Get("code"))
	if err != nil {
		return err
	}
	if err := p.steps.startSession(w, r, f, user, issued.ID); err != nil {
		return err
	}
	p.sessions.SetRecoveryCodes(w, user, issued.RecoveryCodes)
	return route.SeeOther(w, r, stepURL(r, f, session.RecoveryCodesPath))
}

// cancel forgets the password, and leads back to where the user came from.
func (p *factorPage) cancel(w http.ResponseWriter, r *http.Request) error {
	p.sessions.RemovePending(w, r)
	f, err := p.flows.openIfAny(r)
	if err != nil {
		return err
	}
	next := session.Next(r)
	if f == nil && next != "" {
		return route.SeeOther(w, r, next) // which asks for a sign-in, unless the browser has one
	}
	return route.SeeOther(w, r, stepURL(r, f, loginPath))
}

// showForm writes the page, with a message about the last attempt unless that is empty.
func (p *factorPage) showForm(
	w http.ResponseWriter, r *http.Request, f *flow, pending *session.Pending, status int, message string,
) error {
	form := web.FactorCode{
		CSRF:  p.sessions.CSRF(w, r, nil),
		Next:  session.Next(r),
		User:  pending.User.Name,
		Error: message,
	}
	if f != nil {
		form.Flow = f.sealed
	}
	if pending.NewSecret == "" {
		web.Render(w, r, status, form)
		return nil
	}
	setup, err := factor.SetupOf(pending.NewSecret, p.issuerURL, pending.User.Name)
	if err != nil {
		return err
	}
	web.Render(w, r, status, web.FactorSetup{
		FactorCode: form,
		Required:   pending.FactorID == "" && p.sessions.RequiresFactor(pending.User),
		Key:        setup.Key,
		URI:        setup.URI,
		Picture:    setup.Picture,
	})
	return nil
}

// showRecoveryCodes shows new recovery codes, once, on the way to what waited for the sign-in.
func (p *factorPage) showRecoveryCodes(w http.ResponseWriter, r *http.Request) error {
	user, err := p.sessions.Require(w, r, "/account")
	if user == nil {
		return err
	}
	// A flow that has ended meanwhile must not cost the user their codes. The consent page checks it next.
	var f *flow
	if r.Form.Get("flow") != "" {
		f = &flow{sealed: url.QueryEscape(r.Form.Get("flow"))}
	}
	codes := p.sessions.TakeRecoveryCodes(w, r, user)
	web.Render(w, r, http.StatusOK, web.RecoveryCodes{Codes: codes, Continue: destination(r, f)})
	return nil
}
