package identity

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"reflect"
	"slices"
	"strings"
	"sync"
	"time"
	"unicode"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/identity/provider"
	"github.com/usher-mcp/usher/internal/keys"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/store"
)

// Login is a provider's word on a person, which a Hook may change. It mirrors usher.Login.
type Login struct {
	Provider, Subject string
	Claims            json.RawMessage

	User, Name, Email string
	Groups            []string
}

// Hook maps a Login, or refuses it with an error that wraps upstream.ErrRefused.
type Hook func(context.Context, *Login) error

// Accounts keeps the users who come from providers. Call Start first.
type Accounts struct {
	Store     *store.Store
	Sealer    keys.Secret
	Settings  map[string]config.Provider
	Providers map[string]*provider.Provider
	Hook      Hook // may be nil
	Audit     audit.Sink
	Log       *slog.Logger
	AccessTTL time.Duration // of Usher's own tokens, and so the usual time between two checks

	clockStart         time.Time
	sharedChecks       sync.Map // to *sharedCheck
	givesRefreshTokens sync.Map // the providers of which the store has that on record
	warnings           sync.Map // to *rate.Sometimes
}

// refusal is an ErrRefused with its own words.
type refusal string

func (r refusal) Error() string      { return string(r) }
func (refusal) Is(target error) bool { return target == provider.ErrRefused }

// AllowsUser reports whether u may be here at all, by the settings of this moment.
func (a *Accounts) AllowsUser(u *store.User) bool {
	if u.Disabled || u.Provider == "" {
		return !u.Disabled
	}
	allow, bySubject := a.Settings[u.Provider].Allow, u.Who()
	bySubject.User = u.Subject
	return u.Who().Matches(allow) || bySubject.Matches(allow)
}

// profile returns the user that a provider's identity maps to, without an id.
func (a *Accounts) profile(ctx context.Context, providerName string, id *provider.Identity) (*store.User, error) {
	l := &Login{
		Provider: providerName, Subject: id.Subject, Claims: id.Claims,
		User: providerName + ":" + id.Subject, Name: id.Name, Email: id.Email, Groups: slices.Clone(id.Groups),
	}
	if a.Hook != nil {
		if err := a.Hook(ctx, l); err != nil {
			return nil, err
		}
	}
	u := &store.User{Name: l.User, Email: l.Email, Provider: providerName, Subject: id.Subject, FullName: oauth.DisplayName(l.Name)}
	u.GroupsUnknown = id.GroupsUnknown
	if len(l.Groups) > 0 {
		u.Groups = slices.Compact(slices.Sorted(slices.Values(l.Groups)))
	}
	if l.Email == id.Email {
		u.Domain = id.Domain
	}
	if u.Name == "" || len(u.Name) > 512 || strings.HasPrefix(u.Name, "client:") || strings.HasPrefix(u.Name, "usher:") ||
		strings.ContainsFunc(u.Name+u.Subject, func(r rune) bool { return !unicode.IsPrint(r) || r == unicode.ReplacementChar }) {
		return nil, refusal("this account has no usable name")
	}
	if !a.AllowsUser(u) {
		return nil, refusal("this account is not allowed to sign in here")
	}
	return u, nil
}

// SignIn returns the user of an identity, who is created at the first sign-in.
// The key is provider and subject: an address never links two identities.
func (a *Accounts) SignIn(ctx context.Context, providerName string, id *provider.Identity, tokens *provider.Tokens) (*store.User, error) {
	u, err := a.profile(ctx, providerName, id)
	if errors.Is(err, provider.ErrRefused) {
		if known, _ := a.Store.AccountBySubject(ctx, providerName, id.Subject); known != nil {
			return nil, a.turnAway(ctx, known, err)
		}
	}
	if err != nil {
		return nil, err
	}
	a.noteRefreshToken(ctx, providerName, tokens)
	a.warnOfShortTokens(ctx, providerName, tokens)
	p, fresh := a.Providers[providerName], record{Tokens: *tokens, Claims: id.Lasting(), SignedIn: time.Now()}
	account, err := a.Store.AccountBySubject(ctx, providerName, id.Subject)
	if errors.Is(err, store.ErrNotFound) {
		if err = a.add(ctx, u, fresh); !errors.Is(err, store.ErrExists) {
			return u, err
		}
		if account, err = a.Store.AccountBySubject(ctx, providerName, id.Subject); errors.Is(err, store.ErrNotFound) {
			return nil, errNameTaken
		}
	}
	if err != nil {
		return nil, err
	}
	if !p.Knows(account.Issuer, account.Subject) {
		return nil, otherIssuer(providerName)
	}
	if u, err = a.update(ctx, account.UserID, u); err != nil {
		return u, err
	}
	if fresh.Refresh == "" { // some providers send one only the first time
		old := a.open(account)
		fresh.Refresh, fresh.RefreshExpiry = old.Refresh, old.RefreshExpiry
	}
	return u, a.Store.SetAccountTokens(ctx, u.ID, a.seal(u.ID, fresh))
}

// turnAway makes a refusal at sign-in hold for the logins that the user has already, and returns why.
func (a *Accounts) turnAway(ctx context.Context, account *store.Account, why error) error {
	if err := a.Store.SetAccountTokens(ctx, account.UserID, ""); err != nil {
		return err
	}
	return a.expel(ctx, account, why)
}

func (a *Accounts) add(ctx context.Context, u *store.User, r record) error {
	u.ID, u.CreatedAt = oauth.NewID(), time.Now().UTC().Truncate(time.Second)
	return a.Store.AddAccount(ctx, u, &store.Account{Provider: u.Provider, Subject: u.Subject, Issuer: a.Providers[u.Provider].Issuer(), Sealed: a.seal(u.ID, r)})
}

func otherIssuer(providerName string) error {
	return refusal(fmt.Sprintf("this account was made when %s was another issuer; the operator must delete it, or rename the provider", providerName))
}

const errNameTaken = refusal("another account has this name")

// update writes only if something differs, because a change empties every cache.
func (a *Accounts) update(ctx context.Context, id string, profile *store.User) (*store.User, error) {
	apply := func(u *store.User) {
		u.Name, u.Email, u.Domain, u.Groups, u.FullName = profile.Name, profile.Email, profile.Domain, profile.Groups, profile.FullName
		u.GroupsUnknown = profile.GroupsUnknown
	}
	u, err := a.Store.User(ctx, id)
	if err != nil {
		return nil, err
	}
	if u.Disabled {
		return nil, refusal("this account is disabled")
	}
	before := *u
	if apply(u); !reflect.DeepEqual(before, *u) {
		err = a.Store.UpdateUser(ctx, id, apply)
	}
	if errors.Is(err, store.ErrExists) {
		err = errNameTaken
	}
	return u, err
}

// expel ends every login of account's user, and returns why.
func (a *Accounts) expel(ctx context.Context, account *store.Account, why error) error {
	if err := a.Store.DeleteSessions(ctx, account.UserID); err != nil {
		return err
	}
	revoked, err := a.Store.RevokeGrants(ctx, store.GrantFilter{UserID: account.UserID})
	if err != nil {
		return err
	}
	for _, g := range revoked {
		a.Audit.Record(ctx, audit.Event{
			Type: audit.GrantRevoked, User: account.Provider + ":" + account.Subject, Client: g.ClientID, Grant: g.ID, Detail: why.Error(),
		})
	}
	return why
}
