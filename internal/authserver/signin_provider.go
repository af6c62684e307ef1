package authserver

import (
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/url"
	"time"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/authserver/refusal"
	"github.com/usher-mcp/usher/internal/identity"
	"github.com/usher-mcp/usher/internal/identity/provider"
	"github.com/usher-mcp/usher/internal/identity/session"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/servers"
	"github.com/usher-mcp/usher/internal/store"
	"github.com/usher-mcp/usher/internal/support/httpx"
	"github.com/usher-mcp/usher/internal/support/limit"
	"github.com/usher-mcp/usher/internal/web/route"
)

const (
	attemptTTL = 15 * time.Minute
	// attemptPurpose is the purpose for which an attempt is sealed.
	attemptPurpose = "attempt"
)

var errOtherBrowser = fmt.Errorf("%w in this browser", store.ErrNotFound)

// attempt is a sign-in that is away at a provider. It is stored sealed to the browser that began it, so the names of
// its fields are a format.
type attempt struct {
	provider.Attempt
	Provider string
	Flow     string // the sealed flow that waits for the sign-in, if any
	Next     string // the page that waits for it, if any
}

// providerSignIn sends a browser to a provider, and takes it back. Its *flow is nil if no client waits.
type providerSignIn struct {
	servers       *servers.Registry
	store         *store.Store
	sessions      *session.Manager
	accounts      *identity.Accounts
	flows         *flowChecker
	steps         *signInSteps
	redirects     redirector
	registerLimit *limit.Limiter
	refusals      refusal.Recorder
	audit         audit.Sink
	log           *slog.Logger
}

func (b *builder) providerSignIn() *providerSignIn {
	return &providerSignIn{
		servers:       b.Servers,
		store:         b.Store,
		sessions:      b.Sessions,
		accounts:      b.Accounts,
		flows:         b.flows,
		steps:         b.signInSteps,
		redirects:     b.redirects,
		registerLimit: b.RegisterLimit,
		refusals:      b.refusals,
		audit:         b.Audit,
		log:           b.Log,
	}
}

// start begins a sign-in at the provider with this name. Its caller has checked that a user pressed the button.
func (p *providerSignIn) start(w http.ResponseWriter, r *http.Request, f *flow, name string) error {
	ctx := r.Context()
	idp := p.accounts.Provider(name)
	if idp == nil {
		return oauth.Errorf(oauth.InvalidRequest, "there is no such provider")
	}
	if err := p.registerLimit.Take(ctx, httpx.Network(ctx)); err != nil {
		return err
	}
	flowDemandsRecentSignIn := f != nil && f.Prompts.SignedAfter != 0
	pageDemandsRecentSignIn := isForAdmin(r, f) || session.NextIsNewToken(r)
	pending := attempt{
		Attempt: provider.Attempt{
			State:          oauth.NewSecret(),
			Nonce:          oauth.NewSecret(),
			Verifier:       oauth.NewSecret(),
			Reauthenticate: r.Form.Has(againParam) || pageDemandsRecentSignIn || flowDemandsRecentSignIn,
		},
		Provider: name,
		Flow:     r.Form.Get("flow"),
		Next:     session.Next(r),
	}
	authURL, err := idp.AuthURL(ctx, pending.Attempt)
	if err != nil {
		p.log.ErrorContext(ctx, "cannot use the provider", "provider", name, "error", err.Error())
		label := p.servers.Config().Providers[name].Label
		return p.steps.showForm(w, r, f, http.StatusServiceUnavailable,
			label+" cannot be used just now. Try again shortly; the server's log has the cause.")
	}
	sealed, err := p.sessions.Seal(w, r, attemptPurpose, pending)
	if err != nil {
		return err
	}
	if err := p.store.AddAttempt(ctx, oauth.Hash(pending.State), sealed, time.Now().Add(attemptTTL)); err != nil {
		return err
	}
	return route.SeeOther(w, r, authURL)
}

// callback takes the provider's answer. It believes nothing in the request, not even an error, until it has verified
// the state.
func (p *providerSignIn) callback(w http.ResponseWriter, r *http.Request) error {
	ctx := r.Context()
	pending, err := p.spendAttempt(r)
	if errors.Is(err, store.ErrNotFound) {
		event := audit.Event{Type: audit.AuthFailure, Detail: "a provider's callback with an unknown state"}
		if errors.Is(err, errOtherBrowser) {
			event.Detail = "a provider's callback without the cookie of the browser that began the sign-in; " +
				"it may have begun in another browser, or at another host than that of url"
		}
		problem := route.Show("This sign-in cannot be finished",
			"It has expired, was finished already, or began in another browser.", startAgain)
		event.Reason = problem.LinkReason(event.Detail)
		return p.refusals.Refuse(ctx, "", event, problem)
	}
	if err != nil {
		return err
	}
	idp := p.accounts.Provider(pending.Provider)
	if idp == nil {
		return providerChanged()
	}
	if r.PathValue("provider") != pending.Provider {
		problem := route.Show("This answer came from the wrong provider",
			"The sign-in began with another one.", startAgain)
		p.audit.Record(ctx, audit.Event{
			Type:   audit.ProviderStateMismatch,
			Detail: "a sign-in for " + pending.Provider + " came back at " + r.URL.Path,
			Reason: problem.LinkReason("the sign-in began with another provider"),
		})
		return problem
	}

	// The remaining steps read the form of the page that began the sign-in, and never the provider's parameters.
	r.Form = url.Values{"flow": {pending.Flow}, "next": {pending.Next}}
	f, err := p.flows.openIfAny(r)
	if err != nil {
		return err
	}
	claimed, tokens, err := idp.Finish(ctx, pending.Attempt, r.URL.Query())
	if err != nil {
		return p.fail(w, r, f, pending.Provider, claimed, err)
	}
	// After a reload the name may be another issuer's, whose accounts must not go to a user of this one.
	if p.accounts.Provider(pending.Provider) != idp {
		return providerChanged()
	}
	user, err := p.accounts.SignIn(ctx, pending.Provider, claimed, tokens)
	if err != nil {
		return p.fail(w, r, f, pending.Provider, claimed, err)
	}
	return p.steps.finish(w, r, f, user)
}

func providerChanged() *route.Problem {
	return route.Show("This sign-in cannot be finished", "The settings changed while you were signing in.", startAgain)
}

// spendAttempt returns the attempt that the request's state names, once. Otherwise it returns store.ErrNotFound.
// It checks the browser before it spends the attempt, so that whoever merely saw a state cannot use it up.
func (p *providerSignIn) spendAttempt(r *http.Request) (*attempt, error) {
	state := r.URL.Query().Get("state")
	sealed, err := p.store.Attempt(r.Context(), oauth.Hash(state))
	if err != nil {
		return nil, err
	}
	pending := new(attempt)
	if !p.sessions.Open(r, attemptPurpose, sealed, pending) {
		return nil, errOtherBrowser
	}
	if !oauth.Equal(pending.State, state) {
		return nil, store.ErrNotFound
	}
	if err := p.store.SpendAttempt(r.Context(), oauth.Hash(state)); err != nil {
		return nil, err
	}
	return pending, nil
}

// fail audits a sign-in that was refused or broke down, and tells the waiting client, or else the user.
// claimed is nil if the provider did not get as far as naming a user.
func (p *providerSignIn) fail(
	w http.ResponseWriter, r *http.Request, f *flow, providerName string, claimed *provider.Identity, cause error,
) error {
	ctx := r.Context()
	var failure *oauth.Error
	var detail string
	if errors.Is(cause, provider.ErrRefused) {
		failure = oauth.Errorf(oauth.AccessDenied, "%v", cause).WithStatus(http.StatusForbidden)
		detail = audit.DetailOf(cause)
	} else {
		p.log.ErrorContext(ctx, "a sign-in at the provider failed", "provider", providerName, "error", cause.Error())
		failure = oauth.Errorf(oauth.ServerError,
			"the sign-in with %s failed; the server's log has the cause", providerName)
		failure = failure.WithStatus(http.StatusBadGateway)
		detail = failure.Description
	}
	event := audit.Event{Type: audit.AuthFailure, Detail: "provider " + providerName + ": " + detail}
	if f != nil {
		event.Client = f.ClientID
	}
	if claimed != nil {
		event.User = providerName + ":" + claimed.Subject
	}
	p.audit.Record(ctx, event.With(audit.ExplanationOf(cause)))
	if f == nil {
		return p.steps.showForm(w, r, nil, failure.Status, "You were not signed in: "+failure.Description+".")
	}
	// This redirects even to a client that nobody has allowed: by pressing the provider's button, the user accepted
	// the client's address.
	return route.SeeOther(w, r, p.redirects.errorURL(f, failure))
}
