package linkpage

import (
	"context"
	"errors"
	"net/http"
	"net/url"
	"time"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/identity/linked"
	"github.com/usher-mcp/usher/internal/identity/linked/thirdparty"
	"github.com/usher-mcp/usher/internal/identity/session"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/store"
	"github.com/usher-mcp/usher/internal/web/route"
)

const (
	attemptTTL = 15 * time.Minute
	// attemptPurpose is the purpose for which an attempt is sealed.
	attemptPurpose = "link attempt"
	// beginTimeout is how long a user waits for discovery and registration.
	beginTimeout = 20 * time.Second

	// refusedPath is where a callback ends that belongs to no attempt of this browser and this user.
	refusedPath = "/oauth/link/refused"
)

// attempt is a link that is away at a third party. It is stored sealed to the browser that began it, so the names of
// its fields are a format.
type attempt struct {
	linked.Attempt
	State string `json:"state"`
	Page  string `json:"page"` // the address of the page that had the form
}

// attemptKey returns what an attempt is stored under. No sign-in at a provider has such a key.
func attemptKey(state string) string { return "link:" + oauth.Hash(state) }

// leave sends the browser to the third party.
func (v *visit) leave() error {
	ctx, cancel := context.WithTimeout(v.ctx, beginTimeout)
	defer cancel()
	state := oauth.NewSecret()
	authURL, begun, err := v.Links.Begin(ctx, v.user.ID, v.server, state)
	if err != nil {
		return v.fail(err)
	}
	sealed, err := v.Sessions.Seal(v.w, v.r, attemptPurpose, attempt{Attempt: begun, State: state, Page: v.page})
	if err != nil {
		return v.fail(err)
	}
	if err := v.Store.AddAttempt(v.ctx, attemptKey(state), sealed, time.Now().Add(attemptTTL)); err != nil {
		return v.fail(err)
	}
	return route.SeeOther(v.w, v.r, authURL)
}

// callback takes a third party's answer. It believes nothing in the request, not even an error, until it has verified
// the state. It always redirects, so that no code stays in the address bar.
func (p *Pages) callback(w http.ResponseWriter, r *http.Request) error {
	ctx := r.Context()
	w.Header().Set("Referrer-Policy", "no-referrer")
	pending, user, err := p.spendAttempt(r)
	if err != nil {
		p.recordRefusal(ctx, user, err)
		// A redirect without a fragment would keep the third party's, and response_mode can put the code there.
		return route.SeeOther(w, r, refusedPath+"#refused")
	}
	v := &visit{Pages: p, w: w, r: r, ctx: ctx, user: user, server: pending.Server, page: pending.Page}
	return v.finish(pending.Attempt, r.URL.Query())
}

// mismatch says how a callback differs from the attempt that its state names.
type mismatch string

func (m mismatch) Error() string { return string(m) }

// spendAttempt returns the attempt that the request's state names, once, and who is signed in, who may be nil if it
// fails. Its error is store.ErrNotFound, a mismatch, or an outage.
//
// It spends the attempt before it checks the browser. Whoever was sent somebody else's authorization URL arrives here
// with a code for their own account, and the sender must not be able to redeem that, even if they get hold of it.
func (p *Pages) spendAttempt(r *http.Request) (*attempt, *session.User, error) {
	state := r.URL.Query().Get("state")
	sealed, err := p.Store.Attempt(r.Context(), attemptKey(state))
	if err != nil {
		return nil, nil, err
	}
	if err := p.Store.SpendAttempt(r.Context(), attemptKey(state)); err != nil {
		return nil, nil, err
	}
	user, err := p.Sessions.User(r)
	if err != nil {
		return nil, nil, err
	}
	pending := new(attempt)
	opened := p.Sessions.Open(r, attemptPurpose, sealed, pending)
	switch {
	case !opened || !oauth.Equal(pending.State, state):
		return nil, user, mismatch("it was begun in another browser")
	case user == nil || user.ID != pending.UserID:
		return nil, user, mismatch("the user who began it is no longer signed in")
	case r.PathValue("server") != pending.Server:
		return nil, user, mismatch("it was begun for " + pending.Server + ", and came back for another server")
	}
	return pending, user, nil
}

// recordRefusal tells the operator of an error of spendAttempt. An unknown state, which anybody can send, leaves only
// the event of the error page.
func (p *Pages) recordRefusal(ctx context.Context, user *session.User, err error) {
	if errors.Is(err, store.ErrNotFound) {
		return
	}
	reason, ok := errors.AsType[mismatch](err)
	if !ok {
		p.Log.ErrorContext(ctx, "cannot finish a link", "error", err.Error())
		return
	}
	event := audit.Event{Type: audit.AuthFailure, Detail: "a link's callback was refused", Reason: string(reason)}
	if user != nil {
		event.User = user.Name
	}
	p.Audit.Record(ctx, event)
}

func showRefused(http.ResponseWriter, *http.Request) error {
	return route.Show("Nothing was linked",
		"This link has expired, was finished already, or was begun in another browser or by another user.",
		"If you began it, go back to Usher's page and link again. If somebody sent you here, close this tab: "+
			"they may have wanted to use your account, and have got nothing.")
}

// finish redeems the third party's response, whose state has been checked.
func (v *visit) finish(pending linked.Attempt, response url.Values) error {
	if !v.mayLink(v.user.User, v.server) {
		return v.refuse("It is no longer available to you.")
	}
	err := v.Links.Finish(v.ctx, v.user.ID, pending, response)
	switch {
	case err == nil:
		return v.succeed()
	case errors.Is(err, linked.ErrServerChanged):
		return v.refuse("Its settings have changed meanwhile. Try again.")
	case errors.Is(err, thirdparty.ErrDeclined):
		return v.refuse("The sign-in there was cancelled or denied.")
	}
	return v.fail(err)
}
