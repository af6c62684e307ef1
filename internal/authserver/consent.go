package authserver

import (
	"context"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"time"

	"github.com/usher-mcp/usher/internal/authserver/issue"
	"github.com/usher-mcp/usher/internal/grants/offer"
	"github.com/usher-mcp/usher/internal/identity/linked/linkpage"
	"github.com/usher-mcp/usher/internal/identity/session"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/servers"
	"github.com/usher-mcp/usher/internal/store"
	"github.com/usher-mcp/usher/internal/web"
	"github.com/usher-mcp/usher/internal/web/route"
)

// maxEarlierGrants bounds how many of a user's grants to one client are searched for an earlier consent.
const maxEarlierGrants = 20

// consentPage asks a user whether to allow a flow, and ends the flow with a code or a refusal.
type consentPage struct {
	store      *store.Store
	sessions   *session.Manager
	servers    *servers.Registry
	awaitTools func(ctx context.Context, userID string, resources []string)
	clients    *clientDirectory
	flows      *flowChecker
	redirects  redirector
	consents   consentRecorder
	links      linkpage.Lister
}

func (b *builder) consentPage() *consentPage {
	return &consentPage{
		store:      b.Store,
		sessions:   b.Sessions,
		servers:    b.Servers,
		awaitTools: b.AwaitUserTools,
		clients:    b.clients,
		flows:      b.flows,
		redirects:  b.redirects,
		consents:   b.consents,
		links:      b.links,
	}
}

// show asks the user, unless they have allowed the same before.
func (p *consentPage) show(w http.ResponseWriter, r *http.Request) error {
	ctx := r.Context()
	f, user, err := p.requireUser(w, r)
	if user == nil {
		return err
	}
	p.awaitTools(ctx, user.ID, policy.Resources(f.Access))
	offered, err := p.offer(ctx, user, f)
	if err != nil {
		return p.redirects.refuse(w, r, f, err)
	}
	if len(offered.Access) == 0 && !f.Prompts.Silent {
		return p.denyByRules(w, r, f, user)
	}
	offered, err = withEarlierChoices(ctx, p.store, offered, user, f.client)
	if err != nil {
		return err
	}
	filter := store.GrantFilter{UserID: user.ID, ClientID: f.ClientID}
	earlier, err := p.store.Grants(ctx, filter, store.Page{Limit: maxEarlierGrants})
	if err != nil {
		return err
	}
	if f.wasAllowedBefore(earlier, offered) {
		remembered := offered.Remembered()
		remembered.ReadOnly = offered.LastChoseReadOnly(earlier)
		return p.allow(w, r, f, user, remembered, "remembered: ")
	}
	if f.Prompts.Silent {
		return p.redirects.refuse(w, r, f, oauth.Errorf(oauth.ConsentRequired, "the user must be asked"))
	}
	var grantedBefore []policy.Access
	if len(earlier) > 0 {
		grantedBefore = earlier[0].Access
	}
	web.Render(w, r, http.StatusOK, web.Consent{
		CSRF:    p.sessions.CSRF(w, r, user),
		Flow:    f.sealed,
		User:    user.Label(),
		Request: f.describe(p.servers.All()),
		Servers: offered.Choices(r, f.pageURL(consentPath), grantedBefore),
	})
	return nil
}

// decide takes the page's form. Allowing with nothing ticked counts as denying.
func (p *consentPage) decide(w http.ResponseWriter, r *http.Request) error {
	f, user, err := p.requireUser(w, r)
	if user == nil {
		return err
	}
	if err := p.sessions.CheckPost(r, user); err != nil {
		return err
	}
	decision := r.PostForm.Get("decision")
	if decision != "allow" && decision != "deny" {
		return oauth.Errorf(oauth.InvalidRequest, "decision must be allow or deny")
	}
	if err := offer.CheckLevel(r.PostForm); err != nil {
		return err
	}
	offered, err := p.offer(r.Context(), user, f)
	if err != nil {
		return p.redirects.refuse(w, r, f, err)
	}
	offered, err = withEarlierChoices(r.Context(), p.store, offered, user, f.client)
	if err != nil {
		return err
	}
	chosen := offered.Consent(r.PostForm)
	if decision == "allow" && len(chosen.Access) > 0 {
		return p.allow(w, r, f, user, chosen, "")
	}
	return p.deny(w, r, f, user)
}

// offer returns what the user can allow of f's request. Its error is a refusal of that request, for the client.
func (p *consentPage) offer(ctx context.Context, user *session.User, f *flow) (offer.Offer, error) {
	asked, err := p.flows.resolver.ForUser(user.ID).AskedOfUser(f.client, f.Authorization)
	if err != nil {
		return offer.Offer{}, p.flows.advisor.Advise(ctx, f.ClientID, err)
	}
	return offer.New(serversFor(p.servers, f.client), user.User, asked), nil
}

// requireUser returns the request's flow, and the user who decides on it. If it returns no user, it has either failed
// or redirected the browser, and the handler must return its error, which may be nil.
func (p *consentPage) requireUser(w http.ResponseWriter, r *http.Request) (*flow, *session.User, error) {
	f, err := p.flows.open(r)
	if err != nil {
		return nil, nil, err
	}
	user, err := p.sessions.User(r)
	if err != nil {
		return nil, nil, err
	}
	if f.Prompts.signedInAsAnother(user) {
		wrongUser := oauth.Errorf(oauth.LoginRequired, "the user who signed in is not the one whom id_token_hint names")
		return nil, nil, p.redirects.refuse(w, r, f, wrongUser)
	}
	if !f.Prompts.metBy(user) {
		return nil, nil, p.redirects.toSignIn(w, r, f)
	}
	return f, user, nil
}

// wasAllowedBefore reports whether one of a user's active grants shows that they have allowed all that is offered.
func (f *flow) wasAllowedBefore(earlier []*store.Grant, offered offer.Offer) bool {
	// Any program can pose as a public client on loopback or an app scheme (RFC 8252 §8.6).
	canBeImpersonated := f.client.Public() && oauth.KindOfRedirect(f.redirect) != oauth.RedirectWeb
	if f.Prompts.Ask || len(offered.Access) == 0 || canBeImpersonated {
		return false
	}
	// Once the user has chosen read-only, no older grant gives more without asking.
	readOnly := offered.LastChoseReadOnly(earlier)
	if readOnly && !offered.IsReadOnly() {
		return false
	}
	return slices.ContainsFunc(earlier, func(grant *store.Grant) bool {
		// The client's id is not enough, because a registration can change its name to another app's.
		sameApp := oauth.SameRedirect(grant.RedirectURI, f.RedirectURI) && grant.App == f.App
		return sameApp &&
			grant.ReadOnly == readOnly &&
			offered.Servers.CoversAccess(grant.Access, offered.Access) &&
			offered.SettlesMembers(grant) &&
			containsAll(grant.Forwards, offered.Forwards()) &&
			containsAll(grant.IdentityScopes, f.IdentityScopes)
	})
}

// allow ends f with a code for chosen, after the page for linking if that is needed.
// The audit event's detail begins with detailPrefix.
func (p *consentPage) allow(
	w http.ResponseWriter, r *http.Request, f *flow, user *session.User, chosen offer.Consent, detailPrefix string,
) error {
	ctx := r.Context()
	allowed := p.consents.authorization(user, f.Authorization, chosen)
	unlinked, err := p.links.Missing(ctx, user.User, allowed)
	if err != nil {
		return err
	}
	if err := p.flows.spend(ctx, f); err != nil {
		return err
	}
	if err := p.clients.approve(ctx, f.client); err != nil {
		return err
	}
	consent := store.Code{
		UserID:        user.ID,
		ClientID:      f.ClientID,
		RedirectURI:   f.RedirectURI,
		Challenge:     f.Challenge,
		Nonce:         f.Prompts.Nonce,
		Authorization: allowed,
	}
	answer := p.sendCode
	if len(unlinked) > 0 && !f.Prompts.Silent {
		answer = p.toLinking
	}
	if err := answer(w, r, f, consent); err != nil {
		return err
	}
	p.consents.recordGranted(ctx, user, &consent, detailPrefix)
	return nil
}

// sendCode stores code under a new secret, and sends the browser to f's client with that.
func (p *consentPage) sendCode(w http.ResponseWriter, r *http.Request, f *flow, code store.Code) error {
	secret := oauth.NewSecret()
	code.Hash = oauth.Hash(secret)
	code.ExpiresAt = time.Now().Add(p.servers.Config().Tokens.CodeTTL)
	if err := p.store.AddCode(r.Context(), &code); err != nil {
		return err
	}
	return route.SeeOther(w, r, p.redirects.responseURL(f, url.Values{"code": {secret}}))
}

// deny ends f, and tells its client that the user did not allow it.
func (p *consentPage) deny(w http.ResponseWriter, r *http.Request, f *flow, user *session.User) error {
	if err := p.flows.spend(r.Context(), f); err != nil {
		return err
	}
	p.consents.recordDenied(r.Context(), user, f.ClientID, f.Access, deniedByUser(""))
	denial := oauth.Errorf(oauth.AccessDenied, "the user did not allow access")
	if oauth.KindOfRedirect(f.redirect) == oauth.RedirectApp && !oauth.OpensWebPage(f.redirect) {
		// The user has just seen which app waits for the answer, so no page needs to ask before going there.
		return route.SeeOther(w, r, p.redirects.errorURL(f, denial))
	}
	return p.redirects.refuse(w, r, f, denial)
}

// denyByRules tells the user that no rule gives them anything that f asks for. It leaves f open, so that they can
// sign in as somebody else.
func (p *consentPage) denyByRules(w http.ResponseWriter, r *http.Request, f *flow, user *session.User) error {
	problem := noAccessProblem(user, f.Access)
	denial := p.consents.deniedByRules(problem, f.client, f.Access)
	p.consents.recordDenied(r.Context(), user, f.client.ID, f.Access, denial)
	problem.CSRF = p.sessions.CSRF(w, r, user)
	problem.Flow = f.sealed
	if oauth.KindOfRedirect(f.redirect) != oauth.RedirectApp {
		problem.Link = p.redirects.responseURL(f, url.Values{"error": {oauth.AccessDenied}})
		problem.LinkHost = oauth.Authority(f.redirect)
	}
	return problem
}

// noAccessProblem returns the page for a user whom the rules allow nothing of asked. The caller may add to its advice.
func noAccessProblem(user *session.User, asked []policy.Access) *route.Problem {
	message := fmt.Sprintf("%s is not allowed to use what the app asked for on %s.",
		user.Label(), issue.JoinResources(asked))
	problem := route.Show("You do not have access", message,
		"Ask the server's administrator for access, or use another account.")
	problem.Status = http.StatusForbidden
	problem.Code = oauth.AccessDenied
	return problem
}
