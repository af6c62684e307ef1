package identity

import (
	"context"
	"encoding/json"
	"errors"
	"reflect"
	"slices"
	"strings"
	"unicode"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/identity/provider"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/store"
)

const maxUserNameBytes = 512

// Login is what a provider says about a user, which a Hook may change. It mirrors usher.Login.
type Login struct {
	Provider, Subject string
	Claims            json.RawMessage

	User, Name, Email string
	Groups            []string
}

// Hook maps a Login, or refuses it with an error that wraps provider.ErrRefused.
type Hook func(context.Context, *Login) error

// profile maps a provider's identity to a user who has no id yet.
// The Hook runs first, and then the provider's allow list must allow the result.
func (a *Accounts) profile(ctx context.Context, providerName string, id *provider.Identity) (*store.User, error) {
	login := &Login{
		Provider: providerName,
		Subject:  id.Subject,
		Claims:   id.Claims,
		User:     providerName + ":" + id.Subject,
		Name:     id.Name,
		Email:    id.Email,
		Groups:   slices.Clone(id.Groups),
	}
	if a.Hook != nil {
		if err := a.Hook(ctx, login); err != nil {
			return nil, explain(err, &store.User{Email: id.Email, Domain: id.Domain, Groups: id.Groups}, id)
		}
	}
	user := &store.User{
		Name:          login.User,
		Email:         login.Email,
		Provider:      providerName,
		Subject:       id.Subject,
		FullName:      oauth.DisplayName(login.Name),
		GroupsUnknown: id.GroupsUnknown,
	}
	if len(login.Groups) > 0 {
		user.Groups = slices.Compact(slices.Sorted(slices.Values(login.Groups)))
	}
	// The provider's domain belongs to the provider's address, and not to one that the Hook has put in its place.
	if login.Email == id.Email {
		user.Domain = id.Domain
	}
	if !hasUsableName(user) {
		return nil, audit.Note(refusal("this account has no usable name"), "name %.100q", user.Name)
	}
	if !a.AllowsUser(user) {
		return nil, explain(refusal("this account is not allowed to sign in here"), user, id)
	}
	return user, nil
}

// hasUsableName reports whether u's name and subject can be shown, and u cannot pass for a client or for Usher.
func hasUsableName(u *store.User) bool {
	if u.Name == "" || len(u.Name) > maxUserNameBytes {
		return false
	}
	if strings.HasPrefix(u.Name, "client:") || strings.HasPrefix(u.Name, "usher:") {
		return false
	}
	unprintable := func(r rune) bool { return !unicode.IsPrint(r) || r == unicode.ReplacementChar }
	return !strings.ContainsFunc(u.Name+u.Subject, unprintable)
}

// updateUser applies profile to a stored user, and returns that user. It refuses one who is disabled.
// It writes only if something differs, because a change to a user empties every cache.
func (a *Accounts) updateUser(ctx context.Context, userID string, profile *store.User) (*store.User, error) {
	apply := func(u *store.User) {
		u.Name = profile.Name
		u.Email = profile.Email
		u.Domain = profile.Domain
		u.Groups = profile.Groups
		u.FullName = profile.FullName
		u.GroupsUnknown = profile.GroupsUnknown
	}
	user, err := a.Store.User(ctx, userID)
	if err != nil {
		return nil, err
	}
	if user.Disabled {
		return nil, audit.Explain(refusal("this account is disabled"),
			audit.Refused{User: user.Name, Reason: WhyNotAllowed(user)})
	}
	before := *user
	apply(user)
	if reflect.DeepEqual(before, *user) {
		return user, nil
	}
	err = a.Store.UpdateUser(ctx, userID, apply)
	if errors.Is(err, store.ErrExists) {
		return user, nameTakenError(profile.Name)
	}
	return user, err
}
