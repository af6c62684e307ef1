package client

import (
	"context"
	"errors"
	"net/url"

	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/support/credfile"
)

// refresh spends old's refresh token (RFC 6749 §6), at the endpoint that was stored with it.
// It returns nil, nil if only a new login can help.
func (a *attempt) refresh(ctx context.Context, old *credfile.Login) (*credfile.Login, error) {
	form := url.Values{"grant_type": {oauth.GrantRefresh}, "refresh_token": {old.Refresh}}
	login, err := a.redeem(ctx, *old, form)
	refusal, refused := errors.AsType[*oauth.Error](err)
	if !refused {
		return login, err
	}
	switch refusal.Code {
	case oauth.InvalidGrant:
		if err := a.dropRefreshToken(ctx); err != nil {
			return nil, err
		}
	case oauth.InvalidClient:
		if !old.Client.Registered {
			return nil, err // a new login would present the same credentials
		}
		if err := a.forgetRegistration(ctx, old); err != nil {
			return nil, err
		}
		if err := a.dropRefreshToken(ctx); err != nil {
			return nil, err
		}
	case oauth.InvalidProof, oauth.UseNonce:
		if old.Key != nil {
			return nil, err // the clock may be wrong, for example, and a new login would fail too
		}
	}
	return nil, nil // log in anew
}

// dropRefreshToken removes the refresh token from the stored login, and marks its access
// token as expired. The rest stays, so that the next login is of the same kind.
func (a *attempt) dropRefreshToken(ctx context.Context) error {
	return a.update(ctx, func(f *credfile.File) error {
		login := a.findLogin(f.Server(a.serverKey))
		if login != nil {
			login.Refresh = ""
			login.Expiry = login.IssuedAt
		}
		return nil
	})
}
