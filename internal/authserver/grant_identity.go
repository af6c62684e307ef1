package authserver

import (
	"context"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/authserver/assertion"
	"github.com/usher-mcp/usher/internal/grants"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/store"
)

// identityGrant is MCP's enterprise-managed authorization. The provider's decision takes the place of
// consent. There is no refresh token, so that the provider decides again each time.
func (s *Server) identityGrant(ctx context.Context, req *request) (*oauth.TokenResponse, error) {
	if !req.proven || req.client.SelfRegistered() {
		return nil, oauth.Errorf(oauth.UnauthorizedClient, "an identity assertion is only for confidential clients that an operator has created")
	}
	signed := assertion.Parse(req.form.Get("assertion"))
	asserted, err := s.Issuers.IdentityGrant(ctx, signed, req.client.ID)
	if err == nil && asserted.Bound != nil && (req.key() == "" || asserted.Bound.Key != req.key()) {
		err = assertion.Invalid("it needs a DPoP proof by the key in its cnf")
	}
	if err != nil {
		return nil, s.badAssertion(ctx, req, err)
	}
	most, err := s.assertedAccess(ctx, req.client, asserted)
	if err != nil {
		return nil, err
	}
	access, err := s.narrow(ctx, req, req.form.Get("scope"), most, most)
	if err != nil {
		return nil, err
	}
	// First, so that an old assertion cannot turn back what is known of its user.
	if err := signed.Spend(ctx, s.Store); err != nil {
		return nil, s.badAssertion(ctx, req, err)
	}
	user, err := s.Accounts.Asserted(ctx, asserted.Provider, signed.Unverified.Subject, asserted.Claims)
	if err != nil {
		return nil, s.badAssertion(ctx, req, err)
	}
	if access, err = s.issuable(user.Who(), access, oauth.InvalidGrant); err != nil {
		return nil, err
	}
	g := &store.Grant{ID: oauth.NewID(), UserID: user.ID, ClientID: req.client.ID, Authorization: store.Authorization{Access: most, Key: req.key()}}
	issued, err := s.mint(ctx, req, draft{Active: &grants.Active{ID: g.ID, Grant: g, User: user, Client: req.client}, access: access})
	if err != nil {
		return nil, err
	}
	now := time.Now().UTC()
	g.CreatedAt, g.UsedAt, g.ExpiresAt = now, now, now.Add(s.lifetimes(req.client).Access)
	if err := s.Store.AddGrant(ctx, g); err != nil {
		return nil, err
	}
	issued.stored = true
	s.Audit.Record(ctx, audit.Event{Type: audit.SignIn, User: user.Name, Client: g.ClientID, Grant: g.ID, Detail: "identity assertion from " + asserted.Provider})
	return s.release(ctx, issued, "")
}

// assertedAccess returns what the provider allows, within the client's limits.
func (s *Server) assertedAccess(ctx context.Context, client *store.Client, g *assertion.IdentityGrant) ([]policy.Access, error) {
	params := url.Values{"resource": g.Resources, "scope": {strings.Join(g.Scopes, " ")}}
	terms, err := s.requested(ctx, client, params)
	if err != nil || g.Scopes == nil {
		return terms.Access, err
	}
	// Elsewhere the server's defaults replace unknown scopes. Here they would be more than the provider allowed.
	named, err := s.readScope(ctx, s.Servers.All().InAccess(terms.Access), params.Get("scope"), nil, false)
	access := slices.DeleteFunc(terms.Access, func(a policy.Access) bool { return len(policy.ScopesOn(named, a.Resource)) == 0 })
	if err == nil && len(access) == 0 {
		err = oauth.Errorf(oauth.InvalidScope, "the assertion's scope names nothing that its resource has")
	}
	return access, err
}
