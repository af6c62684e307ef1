package provider

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/usher-mcp/usher/internal/config"
)

// verifyIDToken checks everything in an ID token but its nonce, which a refresh does not have.
func (p *Provider) verifyIDToken(ctx context.Context, e *endpoints, rawID, access string) (claims, error) {
	token, err := e.verifier.Verify(ctx, rawID)
	if err != nil {
		return nil, fmt.Errorf("verify the ID token: %w", err)
	}
	var c claims
	if err := token.Claims(&c); err != nil {
		return nil, fmt.Errorf("read the ID token: %w", err)
	}
	needsAuthorizedParty := c.has("azp") || len(token.Audience) > 1
	switch {
	case token.Subject == "":
		return nil, errors.New("the ID token has no subject")
	case needsAuthorizedParty && c.text("azp") != p.config.ClientID:
		return nil, errors.New("the ID token's azp is not Usher's client_id")
	case token.AccessTokenHash != "" && token.VerifyAccessToken(access) != nil:
		return nil, errors.New("the ID token's at_hash is not the access token's")
	case p.is(config.ProviderMicrosoft):
		return c, p.checkTenant(e, c)
	}
	return c, nil
}

// withUserinfo completes an ID token's claims with those from userinfo, and notes in tokens which of the two had
// what. If userinfo fails it returns a *PartialAnswer, rather than go on with half of the claims.
func (p *Provider) withUserinfo(
	ctx context.Context, e *endpoints, fromToken claims, tokens *Tokens,
) (*Identity, error) {
	if e.UserinfoEndpoint == "" {
		return p.identity(fromToken)
	}
	var info claims
	if _, err := p.get(ctx, e.UserinfoEndpoint, tokens.Access, &info); err != nil {
		return nil, &PartialAnswer{cause: err, claims: fromToken}
	}
	if info.text("sub") != fromToken.text("sub") {
		cause := errors.New("userinfo and the ID token name different users")
		return nil, &PartialAnswer{cause: cause, claims: fromToken}
	}
	id, err := p.identity(fromToken, info)
	if err != nil {
		return nil, err
	}
	tokens.GroupsOnlyInIDToken = fromToken.has(p.config.Claims.Groups) && !info.has(p.config.Claims.Groups)
	fromUserinfo, err := p.identity(info)
	tokens.UserinfoSuffices = err == nil && sameForRules(id, fromUserinfo)
	return id, nil
}

// sameForRules reports whether two identities from one provider agree in their address, groups and domain.
func sameForRules(a, b *Identity) bool {
	if a.Email != b.Email || !slices.Equal(a.Groups, b.Groups) {
		return false
	}
	return a.Domain == nil || *a.Domain == *b.Domain // a provider gives a domain to all identities, or to none
}

// recheckOIDC reads a user's identity from a new ID token, if there is one, and from userinfo.
// A nil Identity with a nil error means that it learned nothing to replace the known identity.
func (p *Provider) recheckOIDC(
	ctx context.Context, e *endpoints, subject, rawID string, tokens *Tokens,
) (*Identity, error) {
	if rawID != "" {
		fromToken, err := p.verifyIDToken(ctx, e, rawID, tokens.Access)
		if err != nil {
			return nil, err
		}
		return p.withUserinfo(ctx, e, fromToken, tokens)
	}
	if e.UserinfoEndpoint == "" {
		return nil, nil
	}
	var info claims
	if _, err := p.get(ctx, e.UserinfoEndpoint, tokens.Access, &info); err != nil {
		return nil, err
	}
	id, err := p.identity(info)
	if err != nil {
		return nil, err
	}
	if id.Subject != subject {
		return nil, errOtherUser
	}
	hasEmailAndGroups := id.Email != "" && info.has(p.config.Claims.Groups)
	if tokens.UserinfoSuffices || hasEmailAndGroups {
		return id, nil
	}
	return nil, nil // the user is still there, but some claims come only in ID tokens
}
