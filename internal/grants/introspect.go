package grants

import (
	"context"
	"errors"
	"time"

	"github.com/usher-mcp/usher/internal/oauth/accesstoken"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/resource"
)

// Token is a valid access token.
type Token struct {
	*Active
	Claims *accesstoken.Claims
	Access []policy.Access // as much of what it says as the rules and its client's limits allow now
}

// Introspect is Verify for all of a token's audiences. The token is valid if it has a scope left on any of them.
// Like Claims, it refuses a personal token.
func (c *Checker) Introspect(ctx context.Context, token string) (*Token, error) {
	claims, err := c.Claims(ctx, token)
	if err != nil {
		return nil, err
	}
	return c.introspectClaims(ctx, claims)
}

// IntrospectPersonal is Introspect for a personal token.
func (c *Checker) IntrospectPersonal(ctx context.Context, token string) (*Token, error) {
	verified, err := c.readPersonalToken(ctx, token)
	if err != nil {
		return nil, err
	}
	found, err := c.introspectClaims(ctx, verified.claims)
	if err != nil {
		return nil, err
	}
	c.noteUse(ctx, found.Active)
	return found, nil
}

func (c *Checker) introspectClaims(ctx context.Context, claims *accesstoken.Claims) (*Token, error) {
	if err := claims.Check(c.issuer, time.Now()); err != nil {
		return nil, invalid(err)
	}
	active, err := c.activeGrant(ctx, claims.GrantID, awaitProvider)
	if err != nil {
		return nil, err
	}
	var access []policy.Access
	for _, resourceURL := range claims.Audience {
		server := c.servers.All().Find(resourceURL)
		client, err := c.allowedClient(ctx, active, claims.ClientID, server)
		if errors.Is(err, resource.ErrInvalidToken) {
			continue
		}
		if err != nil {
			return nil, err
		}
		server = server.ForUser(claims.Subject)
		scopes := server.Unpack(server.ParseTokenScope(claims.Scope, len(claims.Audience)))
		scopes = server.LimitScopes(scopes, client.MaxScopes)
		scopes = active.Grant.ScopesAt(server, scopes)
		scopes = server.ScopesForToken(active.Who(), scopes)
		if len(scopes) > 0 {
			access = append(access, policy.Access{Resource: resourceURL, Scopes: scopes})
		}
	}
	if len(access) == 0 {
		return nil, invalid("nothing that it holds is allowed any more")
	}
	return &Token{Active: active, Claims: claims, Access: access}, nil
}
