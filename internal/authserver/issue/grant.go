package issue

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/grants"
	"github.com/usher-mcp/usher/internal/identity"
	"github.com/usher-mcp/usher/internal/identity/provider"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/store"
)

// ForGrant makes the access token that req asks of a user's grant, as far as the user, the client and the rules
// still allow it. It does not change the grant, so a refusal here spends neither a code nor a refresh token.
func (i *Issuer) ForGrant(ctx context.Context, req *Request, grant *store.Grant) (*Prepared, error) {
	return i.ForGrantUntil(ctx, req, grant, time.Time{})
}

// ForGrantUntil is ForGrant for a token that expires by notAfter, unless that is zero.
func (i *Issuer) ForGrantUntil(
	ctx context.Context, req *Request, grant *store.Grant, notAfter time.Time,
) (*Prepared, error) {
	user, err := i.checkUser(ctx, req, grant)
	if err != nil {
		return nil, err
	}
	if err := i.Resolver.Servers.CheckGrantRedirect(req.Client, grant); err != nil {
		refusal := oauth.KeepCure(oauth.Errorf(oauth.InvalidGrant, "%v", err), err)
		return nil, i.auditLostAccess(ctx, grant, user, refusal)
	}
	resolver := i.Resolver.ForUser(user.ID)
	granted := resolver.StillAllowed(req.Client, grant.Authorization)
	if len(granted) == 0 {
		refusal := oauth.Errorf(oauth.InvalidGrant, "the client may no longer use the servers of this grant")
		return nil, i.auditLostAccess(ctx, grant, user, refusal)
	}
	scope := req.Form.Get("scope")
	if !req.IsExchange && oauth.ScopeFingerprint(scope) == grant.Asked {
		scope = "" // Some clients repeat what they first asked for, whatever was granted.
	}
	identityScopes := grant.IdentityScopes
	if scope != "" {
		identityScopes = identityScopesIn(scope, grant.IdentityScopes)
	}
	if grant.ReadOnly {
		req.MayAddExempt = false
	}
	access, err := resolver.Narrow(ctx, req, scope, granted, granted)
	if err != nil {
		return nil, err
	}
	codeIfNothingAllowed := oauth.InvalidGrant
	if req.IsExchange {
		codeIfNothingAllowed = oauth.InvalidScope
	}
	access, err = resolver.AllowedByRules(user.Who(), access, codeIfNothingAllowed)
	if err != nil {
		return nil, i.auditLostAccess(ctx, grant, user, err)
	}
	if err := i.checkProviderToken(ctx, req, grant, user, access); err != nil {
		return nil, err
	}
	return i.Mint(ctx, req, Draft{
		Active:         &grants.Active{ID: grant.ID, Grant: grant, User: user, Client: req.Client},
		Access:         access,
		IdentityScopes: identityScopes,
		NotAfter:       notAfter,
	})
}

// auditLostAccess audits, within the limit on failures, that a good grant no longer gives what it did.
// It returns refusal, also past that limit, since the client must learn of it.
func (i *Issuer) auditLostAccess(ctx context.Context, grant *store.Grant, user *store.User, refusal error) error {
	_ = i.Refusals.Refuse(ctx, grant.ClientID, audit.Event{
		Type:   audit.AuthFailure,
		User:   user.Name,
		Client: grant.ClientID,
		Server: JoinResources(grant.Access),
		Grant:  grant.ID,
		Detail: oauth.AsError(refusal).Description,
	}, refusal)
	return refusal
}

// checkUser returns the grant's user, if they may still have tokens.
func (i *Issuer) checkUser(ctx context.Context, req *Request, grant *store.Grant) (*store.User, error) {
	const notAllowed = "the user is disabled, or no longer allowed"
	user, err := i.confirmUser(ctx, grant)
	switch {
	case errors.Is(err, provider.ErrRefused):
		return nil, i.RefuseUser(ctx, req, "the user must sign in again: "+err.Error(), audit.ExplanationOf(err))
	case errors.Is(err, store.ErrNotFound):
		known := audit.Refused{Grant: grant.ID, Reason: "the user has been deleted"}
		return nil, i.RefuseUser(ctx, req, notAllowed, known)
	case err != nil:
		return nil, err
	case !i.Accounts.AllowsUser(user):
		known := audit.Refused{User: user.Name, Grant: grant.ID, Reason: identity.WhyNotAllowed(user)}
		return nil, i.RefuseUser(ctx, req, notAllowed, known)
	}
	return user, nil
}

// confirmUser returns the grant's user as they are after their provider, if they have one, has had its say.
func (i *Issuer) confirmUser(ctx context.Context, grant *store.Grant) (*store.User, error) {
	findUser := i.Grants.User
	askProvider := i.Accounts.Check
	if grant.UsedAt.IsZero() {
		// The grant is new, so the cache is bypassed: the sign-in may have changed the user a moment ago, on
		// another replica.
		findUser = i.Store.User
		askProvider = i.Accounts.CheckNewLogin
	}
	user, err := findUser(ctx, grant.UserID)
	if err != nil {
		return nil, err
	}
	if user.Provider == "" || !i.Accounts.AllowsUser(user) {
		return user, nil
	}
	if err := askProvider(ctx, user); err != nil {
		return nil, audit.Explain(err, audit.Refused{User: user.Name, Grant: grant.ID, Reason: audit.DetailOf(err)})
	}
	return i.Store.User(ctx, grant.UserID) // The provider's answer may have changed the user.
}

// checkProviderToken refuses to renew a token that every one of its servers would turn away.
//
// A server with forward_token needs the user's token from their provider. Once that has ended, only a new sign-in
// there helps. The refusal leads a client of such servers to that sign-in, and leaves other clients alone.
func (i *Issuer) checkProviderToken(
	ctx context.Context, req *Request, grant *store.Grant, user *store.User, access []policy.Access,
) error {
	if user.Provider == "" || grant.UsedAt.IsZero() {
		return nil
	}
	for _, server := range i.Resolver.Servers.All().InAccess(access) {
		needsProviderToken := server.ForwardTokenProvider == user.Provider &&
			slices.Contains(grant.Forwards, server.Resource)
		if !needsProviderToken {
			return nil
		}
	}
	err := i.Accounts.CheckAccessToken(ctx, user.ID)
	if errors.Is(err, provider.ErrRefused) {
		return i.RefuseUser(ctx, req, err.Error(), audit.Refused{User: user.Name, Grant: grant.ID})
	}
	return err
}
