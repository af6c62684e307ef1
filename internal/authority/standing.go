package authority

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/usher-mcp/usher/internal/gate"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/store"
	"github.com/usher-mcp/usher/internal/upstream"
)

// Standing is a grant that holds, with its user and client as they are now.
type Standing struct {
	Grant  *store.Grant
	User   *store.User
	Client *store.Client

	revision int64
}

func (a *Authority) standing(ctx context.Context, grantID string) (*Standing, error) {
	revision, err := a.store.Revision(ctx)
	if err != nil {
		return nil, err
	}
	if st, ok := a.standings.GetIfPresent(grantID); ok && st.revision == revision && time.Now().Before(st.Grant.ExpiresAt) {
		return st, nil
	}
	st := &Standing{revision: revision}
	if st.Grant, err = a.store.Grant(ctx, grantID); err == nil {
		if st.User, err = a.store.User(ctx, st.Grant.UserID); err == nil {
			st.Client, err = a.store.Client(ctx, st.Grant.ClientID)
		}
	}
	switch {
	case errors.Is(err, store.ErrNotFound):
		return nil, invalid("it has been revoked")
	case err != nil:
		return nil, err
	case !a.accounts.Admits(st.User) || st.Client.Disabled:
		return nil, invalid("its user or client is disabled")
	}
	a.standings.Set(grantID, st)
	return st, nil
}

// Reaches reports whether client may have tokens for server.
func (a *Authority) Reaches(client *store.Client, server *policy.Server) bool {
	return client.SelfDeclared() || slices.Contains(client.Resources, server.Resource)
}

// ProviderToken returns the caller's access token from provider, if they came
// from there and agreed that resource gets it. Otherwise it returns "".
func (a *Authority) ProviderToken(ctx context.Context, c *gate.Caller, resource, provider string) (string, error) {
	st, err := a.standing(ctx, c.GrantID)
	if err != nil || st.User.Provider != provider || !slices.Contains(st.Grant.Forwards, resource) {
		return "", err
	}
	token, err := a.accounts.AccessToken(ctx, st.User.ID)
	if errors.Is(err, upstream.ErrRefused) {
		return "", invalid(err)
	}
	return token, err
}
