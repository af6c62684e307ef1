package authserver

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"math"
	"net/http"
	"slices"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/identity"
	"github.com/usher-mcp/usher/internal/identity/session"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/store"
	"github.com/usher-mcp/usher/internal/support/httpx"
	"github.com/usher-mcp/usher/internal/web"
	"github.com/usher-mcp/usher/internal/web/route"
)

// againParam marks a sign-in that follows "Use another account". Without being
// told, a provider would answer from its own session, with the same account.
const againParam = "again"

// waitingFlow returns the flow that waits for this sign-in, or nil if none does.
func (s *Server) waitingFlow(r *http.Request) (*flow, error) {
	if r.Form.Get("flow") == "" {
		return nil, nil
	}
	return s.openFlow(r)
}

// forAdmin reports whether this sign-in is made for /admin. One that a client waits for never is.
func forAdmin(r *http.Request, f *flow) bool { return f == nil && session.NextIsAdmin(r) }

func (s *Server) showLogin(w http.ResponseWriter, r *http.Request) error {
	f, err := s.waitingFlow(r)
	if err != nil {
		return err
	}
	return s.renderLogin(w, r, f, http.StatusOK, "")
}

func (s *Server) renderLogin(w http.ResponseWriter, r *http.Request, f *flow, status int, problem string) error {
	page := web.SignIn{CSRF: s.Sessions.CSRF(w, r, nil), Username: r.PostForm.Get("username"), Error: problem, NoPassword: !s.Config.LocalSignIn}
	page.Again, page.Next, page.ForAdmin = r.Form.Has(againParam), session.Next(r), forAdmin(r, f)
	for _, name := range slices.Sorted(maps.Keys(s.Config.Providers)) {
		page.Providers = append(page.Providers, web.Provider{Name: name, Label: s.Config.Providers[name].Label})
	}
	if f != nil {
		page.Flow, page.Request = f.sealed, new(s.describe(f))
	}
	web.Render(w, status, page)
	return nil
}

func (s *Server) login(w http.ResponseWriter, r *http.Request) error {
	if err := s.Sessions.CheckPost(r, nil); err != nil {
		return err
	}
	f, err := s.waitingFlow(r)
	if err != nil {
		return err
	}
	if provider := r.PostForm.Get("provider"); provider != "" {
		return s.leaveFor(w, r, f, provider)
	}
	if !s.Config.LocalSignIn {
		return s.renderLogin(w, r, f, http.StatusForbidden, "Signing in with a password is turned off.")
	}
	name := r.PostForm.Get("username")
	user, err := s.Local.SignIn(r.Context(), identity.Attempt{Name: name, Password: r.PostForm.Get("password"), Device: s.Sessions.Device(r, name)})
	if errors.Is(err, identity.ErrWrongPassword) {
		return s.renderLogin(w, r, f, http.StatusUnauthorized, "The user name or the password is wrong.")
	}
	if e, ok := errors.AsType[*oauth.Error](err); ok && e.Status == http.StatusTooManyRequests {
		httpx.SetRetryAfter(w, e.RetryAfter)
		return s.renderLogin(w, r, f, e.Status, fmt.Sprintf("Too many attempts. Try again in %.0f seconds.", math.Ceil(e.RetryAfter.Seconds())))
	}
	if err != nil {
		return err
	}
	return s.signedIn(w, r, f, user)
}

func (s *Server) signedIn(w http.ResponseWriter, r *http.Request, f *flow, user *store.User) error {
	if err := s.Sessions.SignIn(w, r, user, forAdmin(r, f)); err != nil {
		return err
	}
	s.Audit.Record(r.Context(), audit.Event{Type: audit.SignIn, User: user.Name})
	if f == nil {
		return route.SeeOther(w, r, cmp.Or(session.Next(r), "/"))
	}
	return route.SeeOther(w, r, f.at(consentPath))
}

func (s *Server) logout(w http.ResponseWriter, r *http.Request) error {
	person, err := s.Sessions.User(r)
	if err != nil {
		return err
	}
	if person != nil {
		if err := s.Sessions.CheckPost(r, person); err != nil {
			return err
		}
		if err := s.Sessions.SignOut(w, r); err != nil {
			return err
		}
		s.Audit.Record(r.Context(), audit.Event{Type: audit.SignOut, User: person.Name})
	}
	f, err := s.waitingFlow(r)
	if err != nil {
		return err
	}
	if next := session.Next(r); f == nil && next != "" {
		return route.SeeOther(w, r, session.SignInPage(next)+"&"+againParam+"=1")
	} else if f == nil {
		return route.SeeOther(w, r, "/")
	}
	return route.SeeOther(w, r, f.at(loginPath)+"&"+againParam+"=1")
}
