package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/oauth/discover"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/support/credfile"
)

// logIn discovers the authorization server, checks it, and runs a grant there. old is the login that this one follows, if any.
func (a *attempt) logIn(ctx context.Context, n need, grant string, old *credfile.Login) (*credfile.Login, error) {
	if n.challenge == nil {
		res, err := a.target.Probe(ctx, a.http) //nolint:bodyclose // Probe has closed it
		if err != nil {
			return nil, err
		}
		n.challenge = new(discover.ChallengeOf(res))
	}
	resource, m, err := a.discover(ctx, *n.challenge)
	if err != nil {
		return nil, err
	}
	if err := a.check(m, grant); err != nil {
		return nil, err
	}
	if a.state.Issuer != m.Issuer && (n.anew || !isMachine(grant)) {
		if err := a.introduce(ctx, m); err != nil {
			return nil, err
		}
	}
	if old != nil && old.Issuer != m.Issuer {
		old = nil // its client and its scopes mean nothing here
	}
	login := credfile.Login{
		Issuer: m.Issuer, Resource: resource.Resource, TokenEndpoint: m.TokenEndpoint, RevocationEndpoint: m.RevocationEndpoint,
		Grant: grant, Asked: a.scopes(n, resource, old), CanExchange: slices.Contains(m.GrantTypes, oauth.GrantExchange),
	}
	if a.cfg.DPoP || resource.ProofRequired || n.challenge.OnlyDPoP || old != nil && old.Key != nil {
		if login.Key, err = newProofKey(); err != nil {
			return nil, err
		}
	}
	if old != nil && !old.Client.Registered && a.cfg.ClientID == "" && a.cfg.MetadataURL == "" {
		login.Client = old.Client // as it was named at the first login
	}
	if isMachine(grant) {
		if err := a.identify(ctx, &login, m, ""); err != nil {
			return nil, err
		}
		if grant == oauth.GrantAssertion {
			return a.assertionGrant(ctx, login)
		}
		return a.redeem(ctx, login, scoped(url.Values{"grant_type": {grant}}, login.Asked))
	}
	// Without other scopes it would replace the issuer's defaults.
	if len(login.Asked) > 0 && slices.Contains(m.Scopes, policy.OfflineAccess) {
		login.Asked = policy.Union(login.Asked, policy.OfflineAccess)
	}
	run := a.codeGrant
	if grant == oauth.GrantDevice {
		run = a.deviceGrant
	}
	done, err := run(ctx, &login, m)
	if e, refused := errors.AsType[*oauth.Error](err); err != nil && !errors.Is(err, ErrLoginRequired) && (!refused || e.Code != oauth.AccessDenied) {
		// An issuer that has forgotten the client shows a page and never calls back.
		err = errors.Join(err, a.forget(ctx, &login))
	}
	return done, err
}

func (a *attempt) discover(ctx context.Context, challenge discover.Challenge) (*oauth.ResourceMetadata, *oauth.ServerMetadata, error) {
	resource, _, err := a.target.Resource(ctx, a.http, challenge)
	if errors.Is(err, discover.ErrAbsent) {
		if challenge.Status != http.StatusUnauthorized {
			return nil, nil, fmt.Errorf("%s does not ask for OAuth: it answered %d without a token, and has no resource metadata; check the URL", a.target.Name(), challenge.Status)
		}
		m, _, err := a.target.Legacy(ctx, a.http)
		return &oauth.ResourceMetadata{Resource: oauth.CanonicalResource(a.target.URL)}, m, err
	} else if err != nil {
		return nil, nil, err
	}
	known := cmp.Or(a.cfg.Issuer, a.state.Issuer)
	i := slices.IndexFunc(resource.AuthorizationServers, func(issuer string) bool { return discover.SameIssuer(known, issuer) })
	m, err := discover.Server(ctx, a.http, resource.AuthorizationServers[max(i, 0)])
	return resource, m, err
}

// check refuses an issuer before a browser opens, or anything is sent to it.
func (a *attempt) check(m *oauth.ServerMetadata, grant string) error {
	if a.cfg.Issuer != "" && !discover.SameIssuer(a.cfg.Issuer, m.Issuer) {
		return fmt.Errorf("issuer mismatch: %s uses the issuer %q, not %s. Nothing was sent", a.target.Name(), m.Issuer, a.cfg.Issuer)
	}
	if err := a.target.Pin("token_endpoint", m.TokenEndpoint); err != nil {
		return err
	}
	switch {
	case grant == oauth.GrantDevice && m.DeviceEndpoint == "":
		return fmt.Errorf("the issuer %q does not have the device grant; log in without --grant, and paste the callback's address", m.Issuer)
	case grant == oauth.GrantDevice:
		return a.target.Pin("device_authorization_endpoint", m.DeviceEndpoint)
	case grant != oauth.GrantCode:
		return nil
	case !slices.Contains(m.ChallengeMethods, "S256"):
		return fmt.Errorf("the issuer %q does not list S256 in code_challenge_methods_supported, so a stolen code could be used", m.Issuer)
	}
	return a.target.Pair(m)
}

// scopes follows the specification's order. A later login adds to what was granted
// rather than to what was asked for, so that it does not ask again for what the user refused.
func (a *attempt) scopes(n need, resource *oauth.ResourceMetadata, old *credfile.Login) []string {
	scopes := resource.Scopes
	switch {
	case len(a.cfg.Scopes) > 0 && !n.stepUp():
		return a.cfg.Scopes
	case len(n.challenge.Scopes) > 0:
		scopes = n.challenge.Scopes
	}
	if old != nil {
		scopes = policy.Union(old.Scopes, scopes...)
	}
	return policy.Union(policy.Filter(scopes, policy.IsScopeToken), a.cfg.Scopes...)
}

func scoped(params url.Values, scopes []string) url.Values {
	if len(scopes) > 0 {
		params.Set("scope", strings.Join(scopes, " "))
	}
	return params
}
