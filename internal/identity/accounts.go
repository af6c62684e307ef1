// Package identity establishes who a user is. Local checks the passwords of local users. Accounts keeps the users
// who sign in at an identity provider, and asks that provider later whether they are still there.
package identity

import (
	"context"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/identity/provider"
	"github.com/usher-mcp/usher/internal/keys"
	"github.com/usher-mcp/usher/internal/store"
	"github.com/usher-mcp/usher/internal/support/safehttp"
)

// Accounts keeps the users who come from providers. It has no provider until Prepare has given it some.
type Accounts struct {
	Store       *store.Store
	Sealer      keys.Secret
	CallbackURL string          // followed by a provider's name, it is where that provider sends users back
	Outbound    *safehttp.Guard // reaches the providers
	Hook        Hook            // may be nil
	Audit       audit.Sink
	Log         *slog.Logger

	current            atomic.Pointer[providerSet]
	sharedChecks       sync.Map // from a sharedCheckKey to a *sharedCheck
	givesRefreshTokens sync.Map // each refreshTokensSetting that is known to be stored
	warnings           sync.Map // from a provider's name and a message to a *rate.Sometimes
}

// refusal is an error that matches provider.ErrRefused, and has a text of its own.
type refusal string

func (r refusal) Error() string      { return string(r) }
func (refusal) Is(target error) bool { return target == provider.ErrRefused }

// errProviderRemoved refuses a sign-in whose provider a reload has removed meanwhile.
const errProviderRemoved = refusal("this provider is no longer configured")

func nameTakenError(name string) error {
	return audit.Note(refusal("another account has this name"), "name %.100q", name)
}

func otherIssuerError(providerName string) error {
	const format = "this account was made when %s was another issuer; " +
		"the operator must delete it, or rename the provider"
	return refusal(fmt.Sprintf(format, providerName))
}

// WhyNotAllowed tells the operator why AllowsUser is false of u.
func WhyNotAllowed(u *store.User) string {
	if u.Disabled {
		return "the user is disabled"
	}
	return "providers." + u.Provider + ".allow does not admit the user"
}

// providerOf returns the provider that made account, or nil if the settings no longer have it.
func (a *Accounts) providerOf(account *store.Account) *provider.Provider {
	idp := a.Provider(account.Provider)
	if idp == nil || !idp.Knows(account.Issuer, account.Subject) {
		return nil
	}
	return idp
}

// endLogins deletes the sessions and revokes the grants of account's user.
// It returns reason, or else the error that kept it from finishing.
func (a *Accounts) endLogins(ctx context.Context, account *store.Account, reason error) error {
	if err := a.Store.DeleteSessions(ctx, account.UserID); err != nil {
		return err
	}
	revoked, err := a.Store.RevokeGrants(ctx, store.GrantFilter{UserID: account.UserID})
	if err != nil {
		return err
	}
	for _, grant := range revoked {
		a.Audit.Record(ctx, audit.Event{
			Type:   audit.GrantRevoked,
			User:   account.Provider + ":" + account.Subject,
			Client: grant.ClientID,
			Grant:  grant.ID,
			Detail: audit.DetailOf(reason),
		})
	}
	return reason
}

// refuseAccount is endLogins for a refusal at sign-in. It also erases the account's record,
// so that every check refuses the user until they have signed in again.
func (a *Accounts) refuseAccount(ctx context.Context, account *store.Account, reason error) error {
	if err := a.Store.SetAccountTokens(ctx, account.UserID, ""); err != nil {
		return err
	}
	return a.endLogins(ctx, account, reason)
}
