package client

import (
	"context"
	"errors"

	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/support/credfile"
)

// refresh spends old's refresh token (RFC 6749 §6), at the endpoint that was stored with it.
// It returns nil, nil if only a new login can help, and old.RefreshError then says why.
func (a *attempt) refresh(ctx context.Context, old *credfile.Login) (*credfile.Login, error) {
	// The request may spend the refresh token, so its reply is awaited whatever the caller does.
	login, err := a.issuer().Refresh(context.WithoutCancel(ctx), old)
	refusal, refused := errors.AsType[*oauth.Error](err)
	if !refused {
		return login, err
	}
	switch refusal.Code {
	case oauth.InvalidClient:
		if !old.Client.Registered {
			return nil, err // a new login would present the same credentials
		}
		if err := a.forgetRegistration(ctx, old); err != nil {
			return nil, err
		}
	case oauth.InvalidProof, oauth.UseNonce:
		if old.Key != nil {
			return nil, err // the clock may be wrong, for example, and a new login would fail too
		}
	}
	isSpent := refusal.Code == oauth.InvalidGrant || refusal.Code == oauth.InvalidClient
	old.RefreshError = err.Error()
	return nil, a.recordRefusedRefresh(ctx, old.RefreshError, isSpent)
}

// recordRefusedRefresh stores why the refresh was refused. If the refresh token is spent, it removes that and marks
// the access token as expired. The rest stays, so that the next login is of the same kind.
func (a *attempt) recordRefusedRefresh(ctx context.Context, cause string, isSpent bool) error {
	return a.update(ctx, func(f *credfile.File) error {
		login := a.findLogin(f.Server(a.serverKey))
		if login == nil {
			return nil
		}
		login.RefreshError = cause
		if isSpent {
			login.Refresh = ""
			login.Expiry = login.IssuedAt
		}
		return nil
	})
}
