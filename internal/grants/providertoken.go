package grants

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/usher-mcp/usher/internal/identity/provider"
	"github.com/usher-mcp/usher/internal/resource"
)

// ProviderToken returns the caller's access token from a provider, if the caller signed in
// there and agreed that the server at resourceURL gets that token. Otherwise it returns "".
func (c *Checker) ProviderToken(
	ctx context.Context, caller *resource.Caller, resourceURL, providerName string,
) (string, error) {
	active, err := c.activeGrant(ctx, caller.GrantID, awaitProvider)
	if err != nil {
		return "", err
	}
	fromProvider := active.User != nil && active.User.Provider == providerName
	if !fromProvider || !slices.Contains(active.Grant.Forwards, resourceURL) {
		return "", nil
	}
	token, err := c.accounts.AccessToken(ctx, active.User.ID)
	if errors.Is(err, provider.ErrRefused) {
		return "", fmt.Errorf("%w: %w", resource.ErrInvalidToken, err)
	}
	return token, err
}
