package identity

import (
	"context"
	"errors"
	"fmt"
	"time"

	"golang.org/x/time/rate"

	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/identity/provider"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/store"
)

// refreshesSetting names the record that a provider, as it is configured now, has given somebody a refresh token.
func (a *Accounts) refreshesSetting(providerName string) string {
	p := a.Settings[providerName]
	return "gives_refresh_tokens:" + oauth.Hash(fmt.Sprintf("%q %q %q", p.Issuer, p.ClientID, p.Scopes))
}

// noteRefreshToken records that provider gives refresh tokens, if tokens have one.
func (a *Accounts) noteRefreshToken(ctx context.Context, providerName string, tokens *provider.Tokens) {
	if _, noted := a.givesRefreshTokens.Load(providerName); noted || tokens.Refresh == "" {
		return
	}
	// After a failure, the next sign-in or check tries again.
	if a.Store.SetSetting(ctx, a.refreshesSetting(providerName), "true") == nil {
		a.givesRefreshTokens.Store(providerName, true)
	}
}

// canBeAskedLater reports whether provider gives tokens that outlast a sign-in by long.
func (a *Accounts) canBeAskedLater(ctx context.Context, providerName string) (bool, error) {
	if a.Settings[providerName].Type == config.ProviderGitHub {
		return true, nil // its access tokens either never end, or come with a refresh token
	}
	_, err := a.Store.Setting(ctx, a.refreshesSetting(providerName))
	if errors.Is(err, store.ErrNotFound) {
		return false, nil
	}
	return err == nil, err
}

// warnOfShortTokens tells the operator of a sign-in whose tokens will have ended by the first check.
func (a *Accounts) warnOfShortTokens(ctx context.Context, providerName string, tokens *provider.Tokens) {
	switch {
	case tokens.Refresh == "" && a.Settings[providerName].Type != config.ProviderGitHub:
		a.warnHourly(ctx, providerName, "the provider gave no refresh token, "+
			"so Usher cannot ask it later whether a user has left; "+
			"allow Usher the scope offline_access there, or set max_unconfirmed to have users sign in again that often")
	case !tokens.RefreshExpiry.IsZero() && time.Until(tokens.RefreshExpiry) <= a.AccessTTL:
		a.warnHourly(ctx, providerName, "the provider's refresh token ends before Usher's first check, "+
			"so users must sign in again after max_unconfirmed; "+
			"allow Usher the scope offline_access there, or shorten tokens.access_ttl")
	}
}

func (a *Accounts) warnOfEndedTokens(ctx context.Context, providerName string) {
	a.warnHourly(ctx, providerName, "cannot ask the provider about a user, because its tokens have ended; "+
		"allow Usher the scope offline_access there, and see max_unconfirmed")
}

func (a *Accounts) warnHourly(ctx context.Context, providerName, message string) {
	found, _ := a.warnings.LoadOrStore(providerName+" "+message, &rate.Sometimes{Interval: time.Hour})
	hourly, _ := found.(*rate.Sometimes)
	hourly.Do(func() { a.Log.WarnContext(ctx, message, "provider", providerName) })
}
