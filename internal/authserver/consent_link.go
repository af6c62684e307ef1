package authserver

import (
	"errors"
	"net/http"
	"time"

	"github.com/usher-mcp/usher/internal/grants/offer"
	"github.com/usher-mcp/usher/internal/identity/linked/linkpage"
	"github.com/usher-mcp/usher/internal/identity/session"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/store"
	"github.com/usher-mcp/usher/internal/web"
	"github.com/usher-mcp/usher/internal/web/route"
)

// A user who has allowed a server that needs a linked account, and has no working link to it, is shown one more page.
// Linking may take longer than a code lives. So the consent waits in the store, as a code that nobody can redeem,
// and the real one is made when the user continues.
const (
	linkingTTL = time.Hour
	// linkingPurpose is the purpose for which a flow is sealed once it is allowed. The consent page cannot open it.
	linkingPurpose = "linking"
)

// waitingCodeHash returns the key of the Code in which f's consent waits. No authorization code hashes to it.
func (f *flow) waitingCodeHash() string { return "linking:" + f.ID }

// toLinking stores consent, and sends the browser to the page for linking.
func (p *consentPage) toLinking(w http.ResponseWriter, r *http.Request, f *flow, consent store.Code) error {
	consent.Hash = f.waitingCodeHash()
	consent.ExpiresAt = time.Now().Add(linkingTTL)
	if err := p.store.AddCode(r.Context(), &consent); err != nil {
		return err
	}
	allowed := &flow{
		ID:            f.ID,
		Expires:       consent.ExpiresAt.Unix(),
		ClientID:      f.ClientID,
		RedirectURI:   f.RedirectURI,
		State:         f.State,
		Authorization: store.Authorization{App: f.App},
	}
	var err error
	allowed.sealed, err = p.sessions.Seal(w, r, linkingPurpose, allowed)
	if err != nil {
		return err
	}
	return route.SeeOther(w, r, allowed.pageURL(linkpage.AfterConsentPath))
}

// showLinking serves the page for linking. It changes nothing, so a user can come back to it from a third party.
func (p *consentPage) showLinking(w http.ResponseWriter, r *http.Request) error {
	f, user, consent, err := p.waitingConsent(r)
	if err != nil {
		return err
	}
	accounts, err := p.links.AfterConsent(r.Context(), user.User, p.links.NamesIn(consent.Authorization))
	if err != nil {
		return err
	}
	page := linkpage.NewPage(w, r, p.sessions, user, f.pageURL(linkpage.AfterConsentPath), accounts)
	page.Consented = &web.Consented{
		Request: new(f.describe(p.servers.All())),
		Action:  linkpage.AfterConsentPath,
		Flow:    f.sealed,
	}
	web.Render(w, r, http.StatusOK, page)
	return nil
}

// continueToClient takes that page's button decision=continue, whatever has been linked.
func (p *consentPage) continueToClient(w http.ResponseWriter, r *http.Request) error {
	f, user, consent, err := p.waitingConsent(r)
	if err != nil {
		return err
	}
	if err := p.sessions.CheckPost(r, user); err != nil {
		return err
	}
	if r.PostForm.Get("decision") != "continue" {
		return oauth.Errorf(oauth.InvalidRequest, "decision must be continue")
	}
	// The rules and the client's limits may have changed while the user was linking.
	allowed := p.flows.resolver.ForUser(user.ID).StillAllowed(f.client, consent.Authorization)
	if len(offer.New(serversFor(p.servers, f.client), user.User, allowed).Access) == 0 {
		return noAccessProblem(user, consent.Access)
	}
	err = p.store.SpendWaitingCode(r.Context(), consent.Hash)
	if errors.Is(err, store.ErrNotFound) {
		return alreadyAnswered()
	}
	if err != nil {
		return err
	}
	return p.sendCode(w, r, f, *consent)
}

// waitingConsent returns the request's flow, the user who has allowed it and is still signed in, and what they allowed.
func (p *consentPage) waitingConsent(r *http.Request) (*flow, *session.User, *store.Code, error) {
	f, err := p.flows.openAs(r, linkingPurpose)
	if err != nil {
		return nil, nil, nil, err
	}
	consent, err := p.store.Code(r.Context(), f.waitingCodeHash())
	if errors.Is(err, store.ErrNotFound) { // It was spent, or went with the revocation of all of the user's grants.
		return nil, nil, nil, alreadyAnswered()
	}
	if err != nil {
		return nil, nil, nil, err
	}
	user, err := p.sessions.User(r)
	if err != nil {
		return nil, nil, nil, err
	}
	if user == nil || user.ID != consent.UserID {
		problem := route.Show("The account has changed",
			"The user who allowed this app is no longer signed in.", startAgain)
		problem.Status = http.StatusForbidden
		return nil, nil, nil, problem
	}
	return f, user, consent, nil
}
