package authserver

import (
	"context"
	"errors"
	"net/http"
	"net/url"

	"github.com/usher-mcp/usher/internal/authserver/issue"
	"github.com/usher-mcp/usher/internal/authserver/refusal"
	"github.com/usher-mcp/usher/internal/grants/offer"
	"github.com/usher-mcp/usher/internal/identity/linked/linkpage"
	"github.com/usher-mcp/usher/internal/identity/session"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/servers"
	"github.com/usher-mcp/usher/internal/store"
	"github.com/usher-mcp/usher/internal/support/httpx"
	"github.com/usher-mcp/usher/internal/web"
	"github.com/usher-mcp/usher/internal/web/route"
)

// devicePage is where a user enters the code that their device shows, and decides on its request (RFC 8628 §3.3).
type devicePage struct {
	store          *store.Store
	sessions       *session.Manager
	servers        *servers.Registry
	resolver       *issue.Resolver
	clients        *clientDirectory
	userCodes      *userCodes
	providerTokens providerTokens
	consents       consentRecorder
	links          linkpage.Lister
	advisor        *refusal.Advisor
	awaitTools     func(ctx context.Context, userID string, resources []string)
}

func (b *builder) devicePage() *devicePage {
	return &devicePage{
		store:          b.Store,
		sessions:       b.Sessions,
		servers:        b.Servers,
		resolver:       b.resolver,
		clients:        b.clients,
		userCodes:      b.userCodes,
		providerTokens: b.providerTokens,
		consents:       b.consents,
		links:          b.links,
		advisor:        b.advisor,
		awaitTools:     b.AwaitUserTools,
	}
}

// devicePageURL returns the address of the page for a user code, or without one that of the page that asks for it.
func devicePageURL(userCode string) string {
	if userCode == "" {
		return devicePath
	}
	return devicePath + "?user_code=" + url.QueryEscape(userCode)
}

// show asks for the user code, or else for consent. However the code arrives, nothing is allowed before this page has
// shown what it is for.
func (p *devicePage) show(w http.ResponseWriter, r *http.Request) error {
	ctx := r.Context()
	userCode := normalizeUserCode(r.Form.Get("user_code"))
	pageURL := devicePageURL(userCode)
	user, err := p.sessions.Require(w, r, pageURL)
	if user == nil {
		return err
	}
	if r.Form.Has(unlinkedParam) {
		return p.showLinking(w, r, user)
	}
	if userCode == "" {
		lastDecision := r.Form.Get("done")
		web.Render(w, r, http.StatusOK, web.Device{
			CSRF:    p.sessions.CSRF(w, r, user),
			User:    user.Label(),
			Allowed: lastDecision == "allow",
			Denied:  lastDecision == "deny",
		})
		return nil
	}
	device, client, err := p.requireDevice(w, r, user, userCode)
	if device == nil {
		return err
	}
	// A user who has signed in since the device asked is not sent to sign in again, or the two pages could loop.
	if user.Since.Before(device.CreatedAt) && p.providerTokens.needNewSignIn(ctx, user, device.Access) {
		return route.SeeOther(w, r, session.SignInPage(pageURL))
	}
	p.awaitTools(ctx, user.ID, policy.Resources(device.Access))
	offered, err := p.offer(ctx, user, client, device)
	if err != nil {
		return err
	}
	if len(offered.Access) == 0 {
		return p.denyByRules(w, r, user, client, device)
	}
	web.Render(w, r, http.StatusOK, web.Consent{
		CSRF:    p.sessions.CSRF(w, r, user),
		User:    user.Label(),
		Request: describeRequest(p.servers.All(), client, device.Authorization),
		Servers: offered.Choices(r, pageURL, nil),
		Device:  &web.DeviceRequest{Code: userCode, Address: device.Address, Page: pageURL},
	})
	return nil
}

// decide takes any of the page's forms. Allowing with nothing ticked counts as denying.
func (p *devicePage) decide(w http.ResponseWriter, r *http.Request) error {
	userCode := normalizeUserCode(r.PostForm.Get("user_code"))
	user, err := p.sessions.Require(w, r, devicePageURL(userCode))
	if user == nil {
		return err
	}
	if err := p.sessions.CheckPost(r, user); err != nil {
		return err
	}
	decision := r.PostForm.Get("decision")
	if decision == "continue" { // The user leaves the page for linking.
		return route.SeeOther(w, r, deviceAllowedURL)
	}
	if decision != "allow" && decision != "deny" { // The user has only entered the code.
		return route.SeeOther(w, r, devicePageURL(userCode))
	}
	if err := offer.CheckLevel(r.PostForm); err != nil {
		return err
	}
	device, client, err := p.requireDevice(w, r, user, userCode)
	if device == nil {
		return err
	}
	offered, err := p.offer(r.Context(), user, client, device)
	if err != nil {
		return err
	}
	chosen := offered.Consent(r.PostForm)
	if decision == "allow" && len(chosen.Access) > 0 {
		allowed := p.consents.authorization(user, device.Authorization, chosen)
		unlinked, err := p.links.Missing(r.Context(), user.User, allowed)
		if err != nil {
			return err
		}
		if err := p.allow(r.Context(), user, client, device, allowed); err != nil {
			return err
		}
		return route.SeeOther(w, r, afterDeviceAllowed(unlinked))
	}
	if err := p.deny(r.Context(), user, client, device, deniedByUser("device")); err != nil {
		return err
	}
	return route.SeeOther(w, r, devicePath+"?done=deny")
}

// requireDevice returns the unanswered request with this user code, and its client. If it returns no request, it has
// either failed or asked for the code again, and the handler must return its error, which may be nil.
func (p *devicePage) requireDevice(
	w http.ResponseWriter, r *http.Request, user *session.User, userCode string,
) (*store.Device, *store.Client, error) {
	ctx := r.Context()
	askAgain := func(status int, message string) {
		csrf := p.sessions.CSRF(w, r, user)
		web.Render(w, r, status, web.Device{CSRF: csrf, Code: userCode, User: user.Label(), Error: message})
	}
	device, wait, err := p.userCodes.guess(ctx, user, userCode)
	if wait > 0 {
		httpx.SetRetryAfter(w, wait)
		askAgain(http.StatusTooManyRequests, "Too many wrong codes. "+tryAgainIn(wait))
		return nil, nil, nil
	}
	var client *store.Client
	if err == nil {
		client, err = p.clients.find(ctx, device.ClientID)
	}
	if errors.Is(err, store.ErrNotFound) { // Either the request or its client is unknown.
		askAgain(http.StatusBadRequest,
			"This code is wrong, has expired, or has been used. Check what your device shows.")
		return nil, nil, nil
	}
	if err != nil {
		return nil, nil, err
	}
	p.resolver.Unpack(ctx, device.Access)
	return device, client, nil
}

// offer returns what the user can allow of a device's request. If that must be refused, it ends the device's wait.
func (p *devicePage) offer(
	ctx context.Context, user *session.User, client *store.Client, device *store.Device,
) (offer.Offer, error) {
	asked, refused := p.resolver.ForUser(user.ID).AskedOfUser(client, device.Authorization)
	if refused == nil {
		offered := offer.New(serversFor(p.servers, client), user.User, asked)
		return withEarlierChoices(ctx, p.store, offered, user, client)
	}
	if err := p.answer(ctx, device, nil); err != nil {
		return offer.Offer{}, err
	}
	return offer.Offer{}, p.advisor.Advise(ctx, client.ID, refused)
}

// allow answers the device's request with a code for allowed, which the device's next poll redeems.
func (p *devicePage) allow(
	ctx context.Context, user *session.User, client *store.Client, device *store.Device, allowed store.Authorization,
) error {
	if err := p.clients.approve(ctx, client); err != nil {
		return err
	}
	code := &store.Code{
		Hash:          device.CodeHash(),
		UserID:        user.ID,
		ClientID:      client.ID,
		ExpiresAt:     device.ExpiresAt,
		Authorization: allowed,
	}
	if err := p.answer(ctx, device, code); err != nil {
		return err
	}
	p.consents.recordGranted(ctx, user, code, "device: ")
	return nil
}

// deny answers the device's request without a code, and audits that.
func (p *devicePage) deny(
	ctx context.Context, user *session.User, client *store.Client, device *store.Device, denial consentDenial,
) error {
	if err := p.answer(ctx, device, nil); err != nil {
		return err
	}
	p.consents.recordDenied(ctx, user, client.ID, device.Access, denial)
	return nil
}

// denyByRules denies the device's request, and tells the user that no rule gives them anything that it asks for.
func (p *devicePage) denyByRules(
	w http.ResponseWriter, r *http.Request, user *session.User, client *store.Client, device *store.Device,
) error {
	problem := noAccessProblem(user, device.Access)
	denial := p.consents.deniedByRules(problem, client, device.Access)
	if err := p.deny(r.Context(), user, client, device, denial); err != nil {
		return err
	}
	problem.Advice += " Then start again on your device."
	problem.CSRF = p.sessions.CSRF(w, r, user)
	return problem
}

// answer succeeds once for each request.
func (p *devicePage) answer(ctx context.Context, device *store.Device, code *store.Code) error {
	err := p.store.AnswerDevice(ctx, device.Hash, code)
	if errors.Is(err, store.ErrExists) {
		return alreadyAnswered()
	}
	return err
}
