package issue

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/store"
)

// Lifetimes returns the lifetimes of a client's tokens: its own where it has them, and otherwise the settings'.
func Lifetimes(settings config.Tokens, client *store.Client) store.Lifetimes {
	own := client.Lifetimes
	return store.Lifetimes{
		Access:      cmp.Or(own.Access, settings.AccessTTL),
		RefreshIdle: cmp.Or(own.RefreshIdle, settings.RefreshIdleTTL),
		RefreshMax:  cmp.Or(own.RefreshMax, settings.RefreshMaxTTL),
	}
}

// Renew sets the grant's times for a use now. It returns the grant's next refresh token and that token's row, or
// neither if the client gets no refresh tokens. The caller stores the grant and the row.
func (i *Issuer) Renew(grant *store.Grant, client *store.Client) (token string, row *store.RefreshToken) {
	now := time.Now()
	lifetimes := Lifetimes(i.Tokens(), client)
	grant.UsedAt = now
	mayRefresh := i.Tokens().Refresh && slices.Contains(client.GrantTypes, oauth.GrantRefresh)
	if !mayRefresh {
		grant.ExpiresAt = now.Add(lifetimes.Access)
		return "", nil
	}
	untilMaxAge := grant.CreatedAt.Add(lifetimes.RefreshMax).Sub(now)
	grant.RefreshUntil = now.Add(min(lifetimes.RefreshIdle, untilMaxAge))
	// ExpiresAt never moves back, or a token from before the lifetimes were shortened would outlive its grant.
	lastTokenExpires := grant.RefreshUntil.Add(lifetimes.Access)
	if lastTokenExpires.After(grant.ExpiresAt) {
		grant.ExpiresAt = lastTokenExpires
	}
	id := oauth.NewID()
	token = id + oauth.NewSecret()
	return token, &store.RefreshToken{ID: id, GrantID: grant.ID, Hash: oauth.Hash(token)}
}

// Refreshable reports whether a grant is young enough, and was used recently enough, to be refreshed.
// It also applies lifetimes that have been shortened since the grant was last used.
func Refreshable(settings config.Tokens, grant *store.Grant, client *store.Client) bool {
	lifetimes := Lifetimes(settings, client)
	return time.Now().Before(grant.RefreshUntil) &&
		time.Since(grant.UsedAt) < lifetimes.RefreshIdle &&
		time.Since(grant.CreatedAt) < lifetimes.RefreshMax
}

// LooksLikeRefreshToken reports whether token has the length of a refresh token: its row's id, and then a secret.
func LooksLikeRefreshToken(token string) bool {
	return len(token) == oauth.IDLength+oauth.SecretLength
}

// FindRefreshToken returns the row of a refresh token, which may be a spent one, and its grant.
// For any other token it returns store.ErrNotFound.
func FindRefreshToken(ctx context.Context, st *store.Store, token string) (*store.RefreshToken, *store.Grant, error) {
	if !LooksLikeRefreshToken(token) {
		return nil, nil, store.ErrNotFound
	}
	row, grant, err := st.RefreshToken(ctx, token[:oauth.IDLength])
	if err != nil {
		return nil, nil, err
	}
	if !oauth.Equal(row.Hash, oauth.Hash(token)) {
		return nil, nil, store.ErrNotFound
	}
	return row, grant, nil
}
