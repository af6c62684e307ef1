package client

import (
	"context"
	"net/url"
	"slices"

	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/support/credfile"
)

// exchange tries to add scopes without a browser (RFC 8693). It returns nil if the user must be asked after all.
func (a *attempt) exchange(ctx context.Context, old *credfile.Login, wanted []string) *credfile.Login {
	if !old.CanExchange || isMachine(old.Grant) || slices.Equal(old.Exchanged, wanted) || old.Refresh == "" && old.Client.Method == oauth.AuthNone {
		return nil
	}
	form := url.Values{"grant_type": {oauth.GrantExchange}, "subject_token": {old.Refresh}, "subject_token_type": {oauth.TypeRefresh}}
	if old.Refresh == "" {
		form.Set("subject_token", old.Access)
		form.Set("subject_token_type", oauth.TypeAccess)
	}
	next := *old
	next.Scopes = policy.Union(old.Scopes, wanted...)
	login, err := a.redeem(ctx, next, scoped(form, next.Scopes))
	if err != nil {
		return nil
	}
	login.Exchanged = wanted
	return login
}
