package authserver

import (
	"context"
	"errors"
	"net/url"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/authserver/issue"
	"github.com/usher-mcp/usher/internal/grants"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/oauth/accesstoken"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/resource"
	"github.com/usher-mcp/usher/internal/servers"
)

// exchangeGrant is the grant type token-exchange (RFC 8693).
type exchangeGrant struct {
	servers    *servers.Registry
	grants     *grants.Checker
	resolver   *issue.Resolver
	issuer     *issue.Issuer
	grantTypes offeredGrantTypes
	refresh    grantHandler
}

func newExchangeGrant(b *builder) grantHandler {
	g := &exchangeGrant{
		servers:    b.Servers,
		grants:     b.Grants,
		resolver:   b.resolver,
		issuer:     b.issuer,
		grantTypes: b.grantTypes,
		refresh:    newRefreshGrant(b),
	}
	return g.handle
}

func (g *exchangeGrant) handle(ctx context.Context, req *issue.Request) (*oauth.TokenResponse, error) {
	subjectToken, err := req.Required("subject_token")
	if err != nil {
		return nil, err
	}
	requestedType := req.Form.Get("requested_token_type")
	if requestedType != "" && requestedType != oauth.TypeAccess {
		return nil, oauth.Errorf(oauth.InvalidRequest, "requested_token_type must be %s", oauth.TypeAccess)
	}
	if req.Form.Get("actor_token") != "" || req.Form.Get("actor_token_type") != "" {
		return nil, oauth.Errorf(oauth.InvalidRequest,
			"actor_token is not supported: the client that authenticates is the actor")
	}
	g.addAudiencesAsResources(req.Form)
	req.IsExchange = true

	response, err := g.exchange(ctx, req, subjectToken)
	if oauth.Is(err, oauth.InvalidGrant) { // For a bad subject token, §2.2.2 prescribes invalid_request.
		return nil, oauth.Errorf(oauth.InvalidRequest, "subject_token: %s", oauth.AsError(err).Description)
	}
	if err != nil {
		return nil, err
	}
	response.IssuedType = oauth.TypeAccess
	return response, nil
}

// addAudiencesAsResources adds a resource parameter for each audience parameter, which is a server's name or URL.
func (g *exchangeGrant) addAudiencesAsResources(form url.Values) {
	for _, audience := range form["audience"] {
		server := g.servers.All().Named(audience)
		if server != nil {
			audience = server.Resource
		}
		form.Add("resource", audience)
	}
}

func (g *exchangeGrant) exchange(ctx context.Context, req *issue.Request, token string) (*oauth.TokenResponse, error) {
	switch req.Form.Get("subject_token_type") {
	case oauth.TypeAccess, oauth.TypeJWT:
		return g.exchangeAccessToken(ctx, req, token)
	case oauth.TypeRefresh:
		return g.exchangeRefreshToken(ctx, req, token)
	}
	return nil, oauth.Errorf(oauth.InvalidRequest,
		"subject_token_type must be %s or %s", oauth.TypeAccess, oauth.TypeRefresh)
}

// exchangeRefreshToken rotates the token as any other use does. Otherwise a stolen one could serve here unnoticed.
func (g *exchangeGrant) exchangeRefreshToken(
	ctx context.Context, req *issue.Request, token string,
) (*oauth.TokenResponse, error) {
	if err := g.grantTypes.checkClient(req.Client, oauth.GrantRefresh); err != nil {
		return nil, err
	}
	req.Form.Set("refresh_token", token)
	req.MayAddExempt = true
	return g.refresh(ctx, req)
}

// exchangeAccessToken makes a token of the same grant, which does not outlive the subject token. A client either
// reshapes a token of its own within its grant, or becomes an actor for the subject by an exchange_from rule.
func (g *exchangeGrant) exchangeAccessToken(
	ctx context.Context, req *issue.Request, token string,
) (*oauth.TokenResponse, error) {
	subject, err := g.grants.Introspect(ctx, token)
	if errors.Is(err, resource.ErrInvalidToken) {
		return nil, g.issuer.RefuseUser(ctx, req, err.Error(), audit.ExplanationOf(err))
	}
	if err != nil {
		return nil, err
	}
	resolver := g.resolver.ForUser(subject.Claims.Subject)
	targets, err := resolver.NamedServers(g.servers.All(), req.Form)
	if err != nil {
		return nil, err
	}
	isOwnToken := subject.Claims.ClientID == req.Client.ID
	// A server that has received a bound token cannot prove that token's key. It binds the result to its own.
	if err := g.issuer.RequireKey(ctx, req, subject.Claims.Bound.Key, !isOwnToken); err != nil {
		return nil, err
	}
	if !isOwnToken && len(targets) == 0 {
		targets = resolver.DefaultDelegation(req, subject)
	}
	if !isOwnToken && len(targets) == 0 {
		return nil, g.issuer.Refuse(ctx, req, audit.AuthFailure, "the token belongs to another client")
	}

	draft := issue.Draft{Active: subject.Active, Actor: subject.Claims.Actor, NotAfter: subject.Claims.Expiry.Time()}
	defaultAccess := subject.Access
	maxAccess := subject.Access
	// Only a user's consent leaves room for more than the token has. A machine client or an actor has no such consent.
	hasUsersConsent := subject.User != nil && subject.Claims.Actor == nil
	if isOwnToken && req.Authenticated && hasUsersConsent {
		maxAccess = resolver.StillAllowed(req.Client, subject.Grant.Authorization)
		req.MayAddExempt = !subject.Grant.ReadOnly
	}
	if !isOwnToken || !hasScopesOnAll(maxAccess, targets) {
		maxAccess, err = resolver.Delegated(req, subject, targets)
		if err != nil {
			return nil, err
		}
		defaultAccess = maxAccess
		req.MayAddExempt = false
		draft.Active = subject.Delegate(req.Client)
		draft.Actor = &accesstoken.Actor{Subject: grants.MachinePrefix + req.Client.ID, Actor: subject.Claims.Actor}
	}

	access, err := resolver.Narrow(ctx, req, req.Form.Get("scope"), defaultAccess, maxAccess)
	if err != nil {
		return nil, err
	}
	draft.Access, err = resolver.AllowedByRules(subject.Who(), access, oauth.InvalidScope)
	if err != nil {
		return nil, err
	}
	prepared, err := g.issuer.Mint(ctx, req, draft)
	if err != nil {
		return nil, err
	}
	return g.issuer.Deliver(ctx, prepared, "")
}

func hasScopesOnAll(access []policy.Access, targets policy.Servers) bool {
	for _, server := range targets {
		if policy.ScopesOn(access, server.Resource) == nil {
			return false
		}
	}
	return true
}
