package authserver

import (
	"errors"
	"net/http"
	"net/url"
	"time"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/identity/provider"
	"github.com/usher-mcp/usher/internal/identity/session"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/store"
	"github.com/usher-mcp/usher/internal/support/httpx"
	"github.com/usher-mcp/usher/internal/web/route"
)

const (
	// CallbackPath, followed by a provider's name, is where that provider sends people back.
	CallbackPath = "/oauth/callback/"

	attemptTTL     = 15 * time.Minute
	attemptPurpose = "attempt"
)

// attempt is a sign-in that is away at a provider. It is stored sealed to the browser that began it.
type attempt struct {
	provider.Attempt
	Provider string
	Flow     string
	Next     string
}

// leaveFor starts a sign-in at a provider. Its caller has checked that a person pressed the button.
func (s *Server) leaveFor(w http.ResponseWriter, r *http.Request, f *flow, name string) error {
	ctx, idp := r.Context(), s.Accounts.Providers[name]
	if idp == nil {
		return oauth.Errorf(oauth.InvalidRequest, "there is no such provider")
	}
	if err := s.Registrations.Take(ctx, httpx.Network(ctx)); err != nil {
		return err
	}
	a := attempt{provider.Attempt{State: oauth.NewSecret(), Nonce: oauth.NewSecret(), Verifier: oauth.NewSecret()}, name, r.Form.Get("flow"), session.Next(r)}
	a.Reauthenticate = r.Form.Has(againParam) || forAdmin(r, f) || f != nil && f.Prompts.SignedAfter != 0
	to, err := idp.AuthURL(ctx, a.Attempt)
	if err != nil {
		s.Log.ErrorContext(ctx, "cannot use the provider", "provider", name, "error", err.Error())
		return s.renderLogin(w, r, f, http.StatusServiceUnavailable, s.Config.Providers[name].Label+" cannot be used just now. Try again shortly; the server's log has the cause.")
	}
	sealed, err := s.Sessions.Seal(w, r, attemptPurpose, a)
	if err != nil {
		return err
	}
	if err := s.Store.AddAttempt(ctx, oauth.Hash(a.State), sealed, time.Now().Add(attemptTTL)); err != nil {
		return err
	}
	return route.SeeOther(w, r, to)
}

// callback believes nothing in the request, an error included, until state has been verified.
func (s *Server) callback(w http.ResponseWriter, r *http.Request) error {
	ctx := r.Context()
	a, err := s.spendAttempt(r)
	if err != nil {
		return err
	}
	idp := s.Accounts.Providers[a.Provider]
	if idp == nil || r.PathValue("provider") != a.Provider {
		s.Audit.Record(ctx, audit.Event{Type: audit.ProviderStateMismatch, Detail: "a sign-in for " + a.Provider + " came back at " + r.URL.Path})
		return route.Show("This answer came from the wrong provider", "The sign-in began with another one.", startAgain)
	}
	query := r.URL.Query()
	r.Form = url.Values{"flow": {a.Flow}, "next": {a.Next}}
	f, err := s.waitingFlow(r)
	if err != nil {
		return err
	}
	var user *store.User
	id, tokens, err := idp.Finish(ctx, a.Attempt, query)
	if err == nil {
		user, err = s.Accounts.SignIn(ctx, a.Provider, id, tokens)
	}
	if err == nil {
		return s.signedIn(w, r, f, user)
	}

	e := oauth.Errorf(oauth.AccessDenied, "%v", err).WithStatus(http.StatusForbidden)
	if !errors.Is(err, provider.ErrRefused) {
		s.Log.ErrorContext(ctx, "a sign-in at the provider failed", "provider", a.Provider, "error", err.Error())
		e = oauth.Errorf(oauth.ServerError, "the sign-in with %s failed; the server's log has the cause", a.Provider).WithStatus(http.StatusBadGateway)
	}
	event := audit.Event{Type: audit.AuthFailure, Detail: "provider " + a.Provider + ": " + e.Description}
	if id != nil {
		event.User = a.Provider + ":" + id.Subject
	}
	s.Audit.Record(ctx, event)
	if f == nil {
		return s.renderLogin(w, r, nil, e.Status, "You were not signed in: "+e.Description+".")
	}
	// By pressing the provider's button the person accepted this client's address.
	return route.SeeOther(w, r, s.reply(f, url.Values{"error": {e.Code}, "error_description": {e.Description}}))
}

// spendAttempt checks the browser first, so that whoever merely saw a state cannot use it up.
func (s *Server) spendAttempt(r *http.Request) (*attempt, error) {
	a, state := new(attempt), r.URL.Query().Get("state")
	sealed, err := s.Store.Attempt(r.Context(), oauth.Hash(state))
	if err == nil {
		if err = store.ErrNotFound; s.Sessions.Open(r, attemptPurpose, sealed, a) && oauth.Equal(a.State, state) {
			err = s.Store.SpendAttempt(r.Context(), oauth.Hash(state))
		}
	}
	if errors.Is(err, store.ErrNotFound) {
		err = s.failed(r.Context(), "", audit.Event{Type: audit.AuthFailure, Detail: "a provider's callback with an unknown state"},
			route.Show("This sign-in cannot be finished", "It has expired, was finished already, or began in another browser.", startAgain))
	}
	return a, err
}
