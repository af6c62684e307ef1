package grants

import (
	"context"
	"errors"
	"time"

	"github.com/usher-mcp/usher/internal/oauth/accesstoken"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/resource"
)

// Token is an access token that holds.
type Token struct {
	*Active
	Claims *accesstoken.Claims
	Access []policy.Access // as much of it as policy and its client's limits leave now
}

// Introspect is Verify for all of a token's audiences.
func (a *Checker) Introspect(ctx context.Context, token string) (*Token, error) {
	claims, err := a.Claims(ctx, token)
	if err != nil {
		return nil, err
	}
	if err := claims.Check(a.issuer, time.Now()); err != nil {
		return nil, invalid(err)
	}
	t := &Token{Claims: claims}
	if t.Active, err = a.standing(ctx, claims.GrantID); err != nil {
		return nil, err
	}
	for _, resourceURL := range claims.Audience {
		server := a.servers.All().Find(resourceURL)
		client, err := a.bearer(ctx, t.Active, claims.ClientID, server)
		if errors.Is(err, resource.ErrInvalidToken) {
			continue
		} else if err != nil {
			return nil, err
		}
		held := server.LimitScopes(server.Unpack(server.ParseTokenScope(claims.Scope, len(claims.Audience))), client.Scopes)
		if held = server.ScopesForToken(t.Who(), held); len(held) > 0 {
			t.Access = append(t.Access, policy.Access{Resource: resourceURL, Scopes: held})
		}
	}
	if len(t.Access) == 0 {
		return nil, invalid("nothing that it holds is allowed any more")
	}
	return t, nil
}
