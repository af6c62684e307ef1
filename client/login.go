package client

import (
	"cmp"
	"context"
	"errors"
	"net/url"
	"slices"

	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/oauth/discover"
	"github.com/usher-mcp/usher/internal/oauth/oauthclient"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/support/credfile"
)

// Login obtains new tokens, whether or not there are some already. Calls that overlap share one login.
func (c *Client) Login(ctx context.Context) error {
	_, err := c.obtain(ctx, need{forceLogin: true})
	return err
}

// logIn discovers the authorization server, checks it, and runs a grant there.
// old is the login that this one follows, or nil.
func (a *attempt) logIn(ctx context.Context, n need, grant string, old *credfile.Login) (*credfile.Login, error) {
	if n.challenge == nil {
		res, err := a.target.Probe(ctx, a.http) //nolint:bodyclose // Probe has closed it
		if err != nil {
			return nil, err
		}
		n.challenge = new(discover.ChallengeOf(res))
	}
	preferred := cmp.Or(a.cfg.Issuer, a.state.Issuer)
	chosen := cmp.Or(a.cfg.Issuer, a.target.Overrides.Issuer)
	resource, issuer, err := a.target.Find(ctx, a.http, *n.challenge, preferred, chosen)
	if noOAuth, ok := errors.AsType[*discover.NoOAuthError](err); ok {
		return nil, a.explainNoOAuth(noOAuth)
	}
	if err != nil {
		return nil, err
	}
	if issuer.Renamed {
		a.target.Overrides.Issuer = issuer.Issuer
	}
	login, err := a.logInAt(ctx, n, grant, old, resource, issuer)
	mayLackOAuth := issuer.Guessed && !oauth.Is(err, oauth.AccessDenied) && !errors.Is(err, ErrLoginRequired)
	if err != nil && mayLackOAuth {
		return nil, a.target.ExplainGuess(err)
	}
	return login, err
}

// logInAt is the part of logIn that follows discovery.
func (a *attempt) logInAt(
	ctx context.Context, n need, grant string, old *credfile.Login,
	resource *oauth.ResourceMetadata, issuer discover.Issuer,
) (*credfile.Login, error) {
	meta := issuer.ServerMetadata
	if err := a.target.CheckIssuer(meta, a.cfg.Issuer, grant); err != nil {
		return nil, err
	}
	isNewIssuer := a.state.Issuer != meta.Issuer
	userIsPresent := n.forceLogin || !isMachine(grant)
	if isNewIssuer && userIsPresent {
		if err := a.confirmHosts(ctx, meta); err != nil {
			return nil, err
		}
	}
	if old != nil && old.Issuer != meta.Issuer {
		old = nil // its client and its scopes mean nothing at this issuer
	}

	login := credfile.Login{
		Issuer:             meta.Issuer,
		Resource:           cmp.Or(a.target.Overrides.Resource, resource.Resource),
		TokenEndpoint:      meta.TokenEndpoint,
		RevocationEndpoint: meta.RevocationEndpoint,
		Grant:              grant,
		Asked:              a.scopesToAsk(n, resource, old),
		CanExchange:        slices.Contains(meta.GrantTypes, oauth.GrantExchange),
	}
	hadProofKey := old != nil && old.Key != nil
	if a.cfg.DPoP || resource.ProofRequired || n.challenge.OnlyDPoP || hadProofKey {
		key, err := newProofKey()
		if err != nil {
			return nil, err
		}
		login.Key = key
	}
	// A client that the user named at the first login need not be named again.
	if old == nil && meta.RegistrationEndpoint == "" && !isMachine(grant) {
		old = a.state.LastUserLogin(meta.Issuer) // even a login from scratch has no other way to a client id
	}
	if old != nil && !old.Client.Registered && !a.cfg.namesClient() {
		login.Client = old.Client
		if len(login.Asked) == 0 {
			login.Asked = old.Asked // nobody names any, and such an issuer may have no defaults
		}
	}
	if isMachine(grant) {
		return a.logInMachine(ctx, login, meta)
	}
	return a.logInUser(ctx, login, issuer)
}

// logInMachine runs login's grant, which is client_credentials or jwt_bearer.
func (a *attempt) logInMachine(
	ctx context.Context, login credfile.Login, meta *oauth.ServerMetadata,
) (*credfile.Login, error) {
	if err := a.identify(ctx, &login, meta, ""); err != nil {
		return nil, err
	}
	if login.Grant == oauth.GrantJWTBearer {
		return a.assertionGrant(ctx, login)
	}
	form := url.Values{"grant_type": {login.Grant}}
	oauthclient.SetScope(form, login.Asked)
	return a.redeem(ctx, login, form)
}

// logInUser runs login's grant, which is authorization_code or device_code.
func (a *attempt) logInUser(
	ctx context.Context, login credfile.Login, issuer discover.Issuer,
) (*credfile.Login, error) {
	login.Asked = oauthclient.WithOfflineAccess(login.Asked, issuer.ServerMetadata)
	var granted *credfile.Login
	var err error
	if login.Grant == oauth.GrantDevice {
		granted, err = a.deviceGrant(ctx, &login, issuer.ServerMetadata)
	} else {
		granted, err = a.codeGrant(ctx, &login, issuer)
	}
	if err == nil && granted.Refresh == "" && !granted.Expiry.IsZero() {
		a.say("%s.\n", noRefreshToken)
	}
	if err == nil || errors.Is(err, ErrLoginRequired) || oauth.Is(err, oauth.AccessDenied) {
		return granted, err
	}
	// Any other failure may mean that the issuer has forgotten the client: it then shows a page and never calls back.
	return granted, errors.Join(err, a.forgetRegistration(ctx, &login))
}

// scopesToAsk returns the scopes of a new login: those that the user has chosen, or else the server's.
func (a *attempt) scopesToAsk(n need, resource *oauth.ResourceMetadata, old *credfile.Login) []string {
	if len(a.cfg.Scopes) > 0 && !n.isStepUp() {
		return a.cfg.Scopes
	}
	scopes := oauthclient.ServerScopes(*n.challenge, resource)
	if old != nil {
		// Add to what was granted rather than to what was asked for, so as not to ask again for what the user refused.
		scopes = policy.Union(old.Scopes, scopes...)
	}
	wellFormed := policy.Filter(scopes, policy.IsScopeToken)
	return policy.Union(wellFormed, a.cfg.Scopes...)
}
