package client

import (
	"context"
	"net/url"
	"slices"

	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/oauth/oauthclient"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/support/credfile"
)

// exchangeForScopes tries to add scopes to old without a browser, by token exchange (RFC 8693).
// It returns nil if the user must be asked after all.
func (a *attempt) exchangeForScopes(ctx context.Context, old *credfile.Login, wanted []string) *credfile.Login {
	if !old.CanExchange || isMachine(old.Grant) {
		return nil
	}
	if slices.Equal(old.Exchanged, wanted) {
		return nil // the token came from this very exchange, and did not satisfy the server
	}
	form := url.Values{"grant_type": {oauth.GrantExchange}}
	switch {
	case old.Refresh != "":
		form.Set("subject_token", old.Refresh)
		form.Set("subject_token_type", oauth.TypeRefresh)
	case old.Client.Method != oauth.AuthNone:
		form.Set("subject_token", old.Access)
		form.Set("subject_token_type", oauth.TypeAccess)
	default:
		return nil // a public client offers only a refresh token
	}
	next := *old
	next.Scopes = policy.Union(old.Scopes, wanted...)
	oauthclient.SetScope(form, next.Scopes)
	login, err := a.redeem(ctx, next, form)
	if err != nil {
		return nil
	}
	login.Exchanged = wanted
	return login
}
