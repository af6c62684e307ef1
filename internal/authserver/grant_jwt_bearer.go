package authserver

import (
	"context"
	"encoding/json"
	"errors"
	"slices"
	"time"

	"github.com/go-jose/go-jose/v4/jwt"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/authserver/assertion"
	"github.com/usher-mcp/usher/internal/authserver/issue"
	"github.com/usher-mcp/usher/internal/authserver/refusal"
	"github.com/usher-mcp/usher/internal/grants"
	"github.com/usher-mcp/usher/internal/identity"
	"github.com/usher-mcp/usher/internal/identity/provider"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/store"
)

// jwtBearerGrant is the grant type jwt-bearer (RFC 7523 §2.1). Its assertion is of one of two kinds: a workload's JWT,
// which stands for a machine client, or a provider's identity assertion, which stands for a user.
type jwtBearerGrant struct {
	store    *store.Store
	trusted  *assertion.Issuers
	accounts *identity.Accounts
	resolver *issue.Resolver
	issuer   *issue.Issuer
	refusals refusal.Recorder
	audit    audit.Sink
}

func newJWTBearerGrant(b *builder) grantHandler {
	g := &jwtBearerGrant{
		store:    b.Store,
		trusted:  b.Issuers,
		accounts: b.Accounts,
		resolver: b.resolver,
		issuer:   b.issuer,
		refusals: b.refusals,
		audit:    b.Audit,
	}
	return g.handle
}

func (g *jwtBearerGrant) handle(ctx context.Context, req *issue.Request) (*oauth.TokenResponse, error) {
	if req.Workload != "" {
		return g.forWorkload(ctx, req)
	}
	return g.forIdentityAssertion(ctx, req)
}

// forWorkload answers a request whose JWT the workloadAuthenticator has already checked.
func (g *jwtBearerGrant) forWorkload(ctx context.Context, req *issue.Request) (*oauth.TokenResponse, error) {
	prepared, err := g.issuer.ForMachine(ctx, req)
	if err != nil {
		return nil, err
	}
	g.audit.Record(ctx, audit.Event{
		Type:   audit.SignIn,
		User:   prepared.Event.User,
		Client: req.Client.ID,
		Grant:  prepared.Event.Grant,
		Detail: req.Workload,
	})
	return g.issuer.Deliver(ctx, prepared, "")
}

// forIdentityAssertion is MCP's enterprise-managed authorization. The provider's decision takes the place of consent.
// There is no refresh token, so that the provider decides again each time.
func (g *jwtBearerGrant) forIdentityAssertion(ctx context.Context, req *issue.Request) (*oauth.TokenResponse, error) {
	if !req.FromOperatorsConfidentialClient() {
		return nil, oauth.Errorf(oauth.UnauthorizedClient,
			"an identity assertion is only for confidential clients that an operator has created")
	}
	signed := assertion.Parse(req.Form.Get("assertion"))
	asserted, err := g.verify(ctx, req, signed)
	if err != nil {
		return nil, refuseAssertion(ctx, g.refusals, req, err)
	}
	allowed, err := g.resolver.Asserted(ctx, req, asserted)
	if err != nil {
		return nil, err
	}
	allowed.DPoPKey = req.ProofKey()
	access, err := g.resolver.Narrow(ctx, req, req.Form.Get("scope"), allowed.Access, allowed.Access)
	if err != nil {
		return nil, err
	}
	if err := g.checkNeedsNoLink(access); err != nil {
		return nil, err
	}
	// An exchange can reach all of the grant, and not only what this token is for.
	allowed.Access = slices.DeleteFunc(slices.Clone(allowed.Access), g.needsLink)
	// Spend the assertion before its claims are stored, so that a replayed one cannot turn back what is known of its
	// user.
	if err := signed.Spend(ctx, g.store); err != nil {
		return nil, refuseAssertion(ctx, g.refusals, req, err)
	}
	user, err := g.accounts.Asserted(ctx, asserted.Provider, signed.Unverified.Subject, asserted.Claims)
	if err != nil {
		return nil, refuseAssertion(ctx, g.refusals, req, err)
	}
	access, err = g.resolver.AllowedByRules(user.Who(), access, oauth.InvalidGrant)
	if err != nil {
		return nil, err
	}

	grant := &store.Grant{
		ID:            oauth.NewID(),
		UserID:        user.ID,
		ClientID:      req.Client.ID,
		Authorization: allowed,
		Asserted:      true,
	}
	active := &grants.Active{ID: grant.ID, Grant: grant, User: user, Client: req.Client}
	prepared, err := g.issuer.Mint(ctx, req, issue.Draft{Active: active, Access: access})
	if err != nil {
		return nil, err
	}
	prepared.Response.Resource, err = grantedResources(access)
	if err != nil {
		return nil, err
	}
	now := time.Now().UTC()
	grant.CreatedAt = now
	grant.UsedAt = now
	grant.ExpiresAt = now.Add(issue.Lifetimes(g.issuer.Tokens(), req.Client).Access)
	if err := g.store.AddGrant(ctx, grant); err != nil {
		return nil, err
	}
	prepared.Stored = true
	g.audit.Record(ctx, audit.Event{
		Type:   audit.SignIn,
		User:   user.Name,
		Client: grant.ClientID,
		Grant:  grant.ID,
		Detail: "identity assertion from " + asserted.Provider,
	})
	return g.issuer.Deliver(ctx, prepared, "")
}

// checkNeedsNoLink refuses a server with user_auth. A provider can speak for its user's access to Usher's servers,
// but only the user can let a client act with their account at a third party.
func (g *jwtBearerGrant) checkNeedsNoLink(access []policy.Access) error {
	i := slices.IndexFunc(access, g.needsLink)
	if i < 0 {
		return nil
	}
	return oauth.Errorf(oauth.InvalidTarget,
		"%s is used with each user's own linked account, so it needs their consent; use the authorization code flow",
		access[i].Resource)
}

func (g *jwtBearerGrant) needsLink(access policy.Access) bool {
	server := g.resolver.Servers.All().Find(access.Resource)
	return server != nil && server.NeedsLink
}

// grantedResources returns the reply's member resource: one URL, or a list of several. The client may have named none.
func grantedResources(access []policy.Access) (*json.RawMessage, error) {
	text, err := json.Marshal(jwt.Audience(policy.Resources(access)))
	return new(json.RawMessage(text)), err
}

// verify checks an identity assertion. If the assertion is bound to a key, the request must prove that key.
func (g *jwtBearerGrant) verify(
	ctx context.Context, req *issue.Request, signed *assertion.JWT,
) (*assertion.IdentityGrant, error) {
	asserted, err := g.trusted.IdentityGrant(ctx, signed, req.Client.ID)
	if err != nil {
		return nil, err
	}
	if asserted.Bound == nil {
		return asserted, nil
	}
	if req.ProofKey() == "" || req.ProofKey() != asserted.Bound.Key {
		return nil, assertion.Invalid("it needs a DPoP proof by the key in its cnf")
	}
	return asserted, nil
}

// refuseAssertion audits an error that rejects an assertion or its user, and turns it into an invalid_grant.
// It returns any other error, which is an outage, as it is.
func refuseAssertion(ctx context.Context, refusals refusal.Recorder, req *issue.Request, err error) error {
	if errors.Is(err, assertion.ErrInvalid) || errors.Is(err, provider.ErrRefused) {
		event := audit.Event{Type: audit.AuthFailure, Client: req.Client.ID, Detail: audit.DetailOf(err)}
		event = event.With(audit.ExplanationOf(err))
		invalid := oauth.Errorf(oauth.InvalidGrant, "%v", err)
		return refusals.RefuseCredential(ctx, req.Client.ID, req.Credential(), event, invalid)
	}
	return err
}
