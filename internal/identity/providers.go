package identity

import (
	"context"
	"fmt"
	"time"

	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/identity/provider"
	"github.com/usher-mcp/usher/internal/store"
)

// providerSet is the providers of one moment, with the settings that concern their users. It does not change.
type providerSet struct {
	settings  map[string]config.Provider
	byName    map[string]*provider.Provider
	accessTTL time.Duration // of Usher's own tokens, and so the usual time between two checks

	confirmationsSince time.Time // the value of confirmationsSinceSetting
}

// Prepare makes the providers of cfg ready, and returns the function that puts them in force, which cannot fail.
// It contacts none of them. One that is reached as before keeps its endpoints and keys, and so outlasts an outage.
func (a *Accounts) Prepare(ctx context.Context, cfg *config.Config) (apply func(), err error) {
	old := a.providers()
	next := &providerSet{
		settings:  cfg.Providers,
		byName:    map[string]*provider.Provider{},
		accessTTL: cfg.Tokens.AccessTTL,

		confirmationsSince: old.confirmationsSince,
	}
	for name, settings := range cfg.Providers {
		idp := old.byName[name]
		if idp == nil || !settings.SameConnection(old.settings[name]) {
			idp = provider.New(settings, a.CallbackURL+name, a.Outbound)
		}
		next.byName[name] = idp
	}
	if len(cfg.Providers) > 0 && next.confirmationsSince.IsZero() {
		next.confirmationsSince, err = a.loadConfirmationsSince(ctx)
		if err != nil {
			return nil, fmt.Errorf("reading since when providers' users are confirmed: %w", err)
		}
	}
	return func() { a.current.Store(next) }, nil
}

// providers returns the set that is in force.
func (a *Accounts) providers() *providerSet {
	set := a.current.Load()
	if set == nil {
		return new(providerSet)
	}
	return set
}

// Provider returns the provider with this name, or nil if the settings in force have none.
func (a *Accounts) Provider(name string) *provider.Provider { return a.providers().byName[name] }

// settingsOf returns the settings of the provider with this name, which are empty if it has been removed.
func (a *Accounts) settingsOf(name string) config.Provider { return a.providers().settings[name] }

// AllowsUser reports whether the settings in force allow u to use Usher at all.
func (a *Accounts) AllowsUser(u *store.User) bool { return isAllowed(u, a.providers().settings) }

// AllowedBy returns what AllowsUser would be with these providers.
func AllowedBy(providers map[string]config.Provider) func(*store.User) bool {
	return func(u *store.User) bool { return isAllowed(u, providers) }
}

func isAllowed(u *store.User, providers map[string]config.Provider) bool {
	if u.Disabled {
		return false
	}
	if u.Provider == "" {
		return true
	}
	// In a provider's allow list, user: may name either the user or their subject at that provider.
	allow := providers[u.Provider].Allow
	bySubject := u.Who()
	bySubject.User = u.Subject
	return u.Who().Matches(allow) || bySubject.Matches(allow)
}
