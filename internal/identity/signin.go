package identity

import (
	"context"
	"errors"
	"time"

	"github.com/usher-mcp/usher/internal/identity/provider"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/store"
)

// SignIn returns the user of an identity, who is created at the first sign-in.
// Users are found by provider and subject: an email address never links two identities.
// If the Hook or the allow list refuses a known user, the logins that they already have end too.
func (a *Accounts) SignIn(
	ctx context.Context, providerName string, id *provider.Identity, tokens *provider.Tokens,
) (*store.User, error) {
	idp := a.Provider(providerName)
	if idp == nil {
		return nil, errProviderRemoved
	}
	profile, err := a.profile(ctx, providerName, id)
	if errors.Is(err, provider.ErrRefused) {
		known, _ := a.Store.AccountBySubject(ctx, providerName, id.Subject)
		if known != nil {
			return nil, a.refuseAccount(ctx, known, err)
		}
	}
	if err != nil {
		return nil, err
	}
	a.noteRefreshToken(ctx, providerName, tokens)
	a.warnOfShortTokens(ctx, providerName, tokens)
	a.warnOfMissingEmail(ctx, profile, id)

	fresh := record{Tokens: *tokens, Claims: id.Lasting(), SignedIn: time.Now()}
	account, err := a.Store.AccountBySubject(ctx, providerName, id.Subject)
	if errors.Is(err, store.ErrNotFound) {
		err = a.addUser(ctx, idp, profile, fresh)
		conflicts := errors.Is(err, store.ErrExists)
		if !conflicts {
			return profile, err
		}
		account, err = a.accountAfterConflict(ctx, profile)
	}
	if err != nil {
		return nil, err
	}

	if !idp.Knows(account.Issuer, account.Subject) {
		return nil, otherIssuerError(providerName)
	}
	user, err := a.updateUser(ctx, account.UserID, profile)
	if err != nil {
		return user, err
	}
	if fresh.Refresh == "" { // Some providers send a refresh token only at the first sign-in.
		old := a.openRecord(account)
		fresh.Refresh = old.Refresh
		fresh.RefreshExpiry = old.RefreshExpiry
	}
	return user, a.Store.SetAccountTokens(ctx, user.ID, a.sealRecord(user.ID, fresh))
}

// addUser gives user an id, and stores them with their account.
// It returns store.ErrExists if either the name or the account is taken.
func (a *Accounts) addUser(ctx context.Context, idp *provider.Provider, user *store.User, first record) error {
	user.ID = oauth.NewID()
	user.CreatedAt = time.Now().UTC().Truncate(time.Second)
	return a.Store.AddAccount(ctx, user, &store.Account{
		Provider: user.Provider,
		Subject:  user.Subject,
		Issuer:   idp.Issuer(),
		Sealed:   a.sealRecord(user.ID, first),
	})
}

// accountAfterConflict finds out why addUser returned store.ErrExists. Either another request has
// just created the account, which it returns, or the name belongs to somebody else.
func (a *Accounts) accountAfterConflict(ctx context.Context, user *store.User) (*store.Account, error) {
	account, err := a.Store.AccountBySubject(ctx, user.Provider, user.Subject)
	if errors.Is(err, store.ErrNotFound) {
		return nil, nameTakenError(user.Name)
	}
	return account, err
}
