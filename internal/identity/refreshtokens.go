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

// refreshTokensSetting names the stored setting which records that a provider has given somebody a refresh token.
// The name depends on how the provider is configured, so that another issuer, client or scope starts afresh.
func (a *Accounts) refreshTokensSetting(providerName string) string {
	settings := a.settingsOf(providerName)
	configuration := fmt.Sprintf("%q %q %q", settings.Issuer, settings.ClientID, settings.Scopes)
	return "gives_refresh_tokens:" + oauth.Hash(configuration)
}

// noteRefreshToken records that the provider gives refresh tokens, if tokens have one.
func (a *Accounts) noteRefreshToken(ctx context.Context, providerName string, tokens *provider.Tokens) {
	setting := a.refreshTokensSetting(providerName)
	if _, noted := a.givesRefreshTokens.Load(setting); noted {
		return
	}
	if tokens.Refresh == "" {
		return
	}
	if err := a.Store.SetSetting(ctx, setting, "true"); err != nil {
		return // The next sign-in or check tries again.
	}
	a.givesRefreshTokens.Store(setting, true)
}

// canBeAskedLater reports whether the provider gives tokens that last long after a sign-in.
func (a *Accounts) canBeAskedLater(ctx context.Context, providerName string) (bool, error) {
	if a.settingsOf(providerName).Type == config.ProviderGitHub {
		return true, nil // GitHub's access tokens either never expire, or come with a refresh token.
	}
	_, err := a.Store.Setting(ctx, a.refreshTokensSetting(providerName))
	if errors.Is(err, store.ErrNotFound) {
		return false, nil
	}
	if err != nil {
		return false, err
	}
	return true, nil
}

// warnOfShortTokens tells the operator of a sign-in whose tokens will have expired by the first check.
func (a *Accounts) warnOfShortTokens(ctx context.Context, providerName string, tokens *provider.Tokens) {
	switch {
	case tokens.Refresh == "" && a.settingsOf(providerName).Type != config.ProviderGitHub:
		a.warnHourly(ctx, providerName, "the provider gave no refresh token, "+
			"so Usher cannot ask it later whether a user has left; "+
			"allow Usher the scope offline_access there, or set max_unconfirmed to have users sign in again that often")
	case !tokens.RefreshExpiry.IsZero() && time.Until(tokens.RefreshExpiry) <= a.providers().accessTTL:
		a.warnHourly(ctx, providerName, "the provider's refresh token ends before Usher's first check, "+
			"so users must sign in again after max_unconfirmed; "+
			"allow Usher the scope offline_access there, or shorten tokens.access_ttl")
	}
}

// warnOfExpiredTokens tells the operator of a user about whom the provider can no longer be asked.
func (a *Accounts) warnOfExpiredTokens(ctx context.Context, providerName string) {
	a.warnHourly(ctx, providerName, "cannot ask the provider about a user, because its tokens have ended; "+
		"allow Usher the scope offline_access there, and see max_unconfirmed")
}

// warnHourly logs each message at most once an hour for each provider.
func (a *Accounts) warnHourly(ctx context.Context, providerName, message string, details ...any) {
	found, _ := a.warnings.LoadOrStore(providerName+" "+message, &rate.Sometimes{Interval: time.Hour})
	hourly, _ := found.(*rate.Sometimes)
	hourly.Do(func() { a.Log.With("provider", providerName).WarnContext(ctx, message, details...) })
}
