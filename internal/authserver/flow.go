package authserver

import (
	"context"
	"errors"
	"net/http"
	"net/url"
	"time"

	"github.com/usher-mcp/usher/internal/authserver/issue"
	"github.com/usher-mcp/usher/internal/authserver/refusal"
	"github.com/usher-mcp/usher/internal/identity/session"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/store"
	"github.com/usher-mcp/usher/internal/web/route"
)

const (
	flowTTL = 30 * time.Minute
	// flowPurpose is the purpose for which a flow is sealed.
	flowPurpose = "flow"
	// startAgain is the advice on a page that ends a flow.
	startAgain = "Go back to the app, and connect again."
)

// flow is an authorization request on its way through sign-in and consent. It travels in the pages' URLs and forms,
// sealed to the browser that began it, so any replica can take the next step.
// Do not rename its JSON fields: flows that are under way at an upgrade hold them.
type flow struct {
	ID          string `json:"id"`
	Expires     int64  `json:"exp"`
	ClientID    string `json:"client"`
	RedirectURI string `json:"redirect"`
	State       []byte `json:"state,omitempty"` // any bytes, echoed exactly
	Challenge   string `json:"challenge"`
	store.Authorization
	Prompts prompts `json:"prompts,omitzero"`

	// These do not travel, but are set anew for each request.
	sealed   string
	client   *store.Client
	redirect *url.URL // RedirectURI, parsed
}

// pageURL returns the address of the page at path for this flow.
func (f *flow) pageURL(path string) string { return path + "?flow=" + f.sealed }

// flowChecker checks a flow at each of its steps, and ends it.
type flowChecker struct {
	rules    redirectRules
	store    *store.Store
	sessions *session.Manager
	clients  *clientDirectory
	resolver *issue.Resolver
	advisor  *refusal.Advisor
}

// open returns the request's flow, with its client and its servers checked anew.
func (c *flowChecker) open(r *http.Request) (*flow, error) { return c.openAs(r, flowPurpose) }

// openAs is open for a flow that was sealed for purpose.
func (c *flowChecker) openAs(r *http.Request, purpose string) (*flow, error) {
	f := &flow{sealed: r.Form.Get("flow")}
	opened := c.sessions.Open(r, purpose, f.sealed, f) // fills f, but only in the browser that began the flow
	if !opened {
		return nil, route.Show("This sign-in began in another browser",
			"It can be finished only where it began, with cookies allowed.", startAgain)
	}
	if time.Now().Unix() >= f.Expires {
		return nil, route.Show("This sign-in has expired", "It was not finished in time.", startAgain)
	}
	if err := c.resolveClientAndRedirect(r.Context(), f); err != nil {
		return nil, err
	}
	if f.App != "" && f.App != f.client.App() {
		return nil, route.Show("The app has changed",
			"It changed its name or address while you were signing in.", startAgain)
	}
	c.resolver.Unpack(r.Context(), f.Access)
	if len(c.resolver.StillAllowed(f.client, f.Authorization)) != len(f.Access) {
		return nil, route.Show("This server is no longer available",
			"The settings changed while you were signing in.", startAgain)
	}
	return f, nil
}

// openIfAny is open for a page that also works without a flow. It returns nil if the request has none.
func (c *flowChecker) openIfAny(r *http.Request) (*flow, error) {
	if r.Form.Get("flow") == "" {
		return nil, nil
	}
	return c.open(r)
}

// resolveClientAndRedirect finds f's client, checks the redirect URI against it, and sets both in f.
// Its errors must be shown as pages, and never be sent to the redirect URI.
func (c *flowChecker) resolveClientAndRedirect(ctx context.Context, f *flow) error {
	client, err := c.clients.find(ctx, f.ClientID)
	if err != nil {
		return explainUnknownClient(err)
	}
	f.client = client
	if f.RedirectURI == "" && len(client.RedirectURIs) == 1 {
		f.RedirectURI = client.RedirectURIs[0]
	}
	if err := c.checkRedirect(client, f.RedirectURI); err != nil {
		return c.advisor.Advise(ctx, client.ID, err)
	}
	f.redirect, err = url.Parse(f.RedirectURI)
	return err
}

// checkRedirect refuses a redirect URI that is not the client's, or that the settings bar. They may have become
// stricter since the client was made.
func (c *flowChecker) checkRedirect(client *store.Client, uri string) error {
	barred := c.rules.check(client, uri)
	if !oauth.MatchRedirect(client.RedirectURIs, uri) {
		return notRegistered(client, uri, barred)
	}
	if barred != nil {
		return oauth.KeepCure(oauth.Errorf(oauth.InvalidRequest, "%v", barred), barred)
	}
	return nil
}

// notRegistered refuses a redirect URI that client does not have. barred says why the settings bar it, or is nil.
func notRegistered(client *store.Client, uri string, barred error) error {
	err := oauth.Errorf(oauth.InvalidRequest, "redirect_uri is missing, or is not one that this client registered")
	if cure, ok := oauth.CureOf(barred); ok { // The client may have listed the URI, which was then dropped.
		const then = "; a client that registered itself must then register again"
		return oauth.WithCure(err, cure.Setting, oauth.Printable(barred.Error())+": "+cure.Advice+then)
	}
	if barred == nil && !client.SelfRegistered() {
		return oauth.WithListCure(err, "--redirect-uri",
			"the request named "+oauth.Printable(uri)+"; if that is the client's own address, add it")
	}
	return err
}

// explainUnknownClient turns an error of clientDirectory.find into a page, unless it is an outage.
func explainUnknownClient(err error) error {
	if badDocument, ok := errors.AsType[documentError](err); ok {
		problem := route.Show("This app cannot be identified",
			"Its client metadata document cannot be used: "+badDocument.Error()+".",
			"Try again later, or tell the app's maker.")
		problem.Code = oauth.InvalidClient
		return problem
	}
	if errors.Is(err, store.ErrNotFound) {
		problem := route.Show("This app is not registered here",
			"The app sent a client id that this server does not know.",
			"In the app, remove this server or clear its saved sign-in, then reconnect: it will register again. "+
				"If you were given a client id, ask the operator to check it.")
		problem.Code = oauth.InvalidClient
		return problem
	}
	return err
}

// spend ends f. Of all the attempts to end it, on whichever replica, one succeeds.
func (c *flowChecker) spend(ctx context.Context, f *flow) error {
	err := c.store.MarkOnce(ctx, "flow:"+f.ID, time.Unix(f.Expires, 0).Add(time.Minute))
	if errors.Is(err, store.ErrExists) {
		return alreadyAnswered()
	}
	return err
}

func alreadyAnswered() error {
	return route.Show("This request has been answered", "Each request can be answered only once.",
		"If the app is not connected, go back to it and connect again.")
}
