package grants

import (
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/usher-mcp/usher/internal/identity/provider"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/resource"
	"github.com/usher-mcp/usher/internal/store"
)

// Active is a grant that holds, with its user and client as they are now. It is read-only.
type Active struct {
	ID     string // the grant_id of its tokens: Grant.ID, and a link for each actor
	Grant  *store.Grant
	User   *store.User // nil if the client acts for itself
	Client *store.Client

	revision int64
	checkAt  time.Time // when the user's provider must be asked; zero if never
}

// due reports whether st must be read again, although the store has not changed.
func (st *Active) due() bool { return !st.checkAt.IsZero() && time.Now().After(st.checkAt) }

// Who returns the grant's subject as rules see it.
func (st *Active) Who() policy.Who {
	if st.User == nil {
		return policy.Who{Machine: st.Client.ID}
	}
	return st.User.Who()
}

// Subject returns the sub of the grant's tokens, and the name that a person knows it by.
func (st *Active) Subject() (sub, name string) {
	if st.User == nil {
		return MachinePrefix + st.Client.ID, MachinePrefix + st.Client.ID
	}
	return st.User.ID, st.User.Name
}

// userCheck asks a provider about a user whom it has not confirmed for too long.
type userCheck func(context.Context, *store.User) error

func (a *Checker) standing(ctx context.Context, grantID string) (*Active, error) {
	return a.standingWith(ctx, grantID, a.accounts.CheckInUse)
}

func (a *Checker) standingWith(ctx context.Context, grantID string, check userCheck) (*Active, error) {
	revision, err := a.store.Revision(ctx)
	if err != nil {
		return nil, err
	}
	if st, ok := a.standings.GetIfPresent(grantID); ok && st.revision == revision && !st.due() &&
		(st.User == nil || time.Now().Before(st.Grant.ExpiresAt)) {
		return st, nil
	}
	st, links := &Active{ID: grantID, revision: revision}, strings.Split(grantID, linkMark)
	if IsMachineGrant(links[0]) {
		err = a.readMachineGrant(ctx, links[0], st)
	} else if st.Grant, err = a.store.Grant(ctx, links[0]); err == nil {
		if st.User, err = a.store.User(ctx, st.Grant.UserID); err == nil {
			st.Client, err = a.Client(ctx, st.Grant.ClientID)
		}
	}
	if err == nil {
		err = a.checkLinks(ctx, links[1:])
	}
	if err == nil && st.User != nil && a.accounts.AllowsUser(st.User) {
		err = a.confirm(ctx, st, check)
	}
	switch {
	case errors.Is(err, provider.ErrRefused):
		return nil, invalid(err)
	case errors.Is(err, store.ErrNotFound):
		return nil, invalid("it has been revoked")
	case err != nil:
		return nil, err
	case st.User != nil && !a.accounts.AllowsUser(st.User) || st.Client.Disabled:
		return nil, invalid("its user or client is disabled")
	case st.Client.Withdrawn():
		return nil, invalid("its client's metadata document has been withdrawn")
	}
	a.standings.Set(grantID, st)
	return st, nil
}

// confirm sets st.checkAt, and has the provider asked if that has passed. Clients that refresh have
// it asked long before. This is for long tokens, and for streams that outlive theirs.
func (a *Checker) confirm(ctx context.Context, st *Active, check userCheck) (err error) {
	st.checkAt, err = a.accounts.NextCheck(ctx, st.User)
	if err != nil || !st.due() {
		return err
	}
	if err := check(ctx, st.User); err != nil {
		return err
	}
	// The answer may have changed the groups. st stays due, so the next use reads the new time.
	st.User, err = a.store.User(ctx, st.User.ID)
	return err
}

// bearer returns the client of a token of st's for server, if it may still have one. After an exchange it need not be the grant's.
func (a *Checker) bearer(ctx context.Context, st *Active, clientID string, server *policy.Server) (client *store.Client, err error) {
	if client = st.Client; clientID != client.ID {
		if client, err = a.Client(ctx, clientID); errors.Is(err, store.ErrNotFound) || err == nil && client.Disabled {
			return nil, invalid("its client is disabled")
		} else if err != nil {
			return nil, err
		}
	}
	if server == nil || !a.servers.ClientMayUse(client, server, st.Grant.ByDefault && client == st.Client) {
		return nil, invalid("its client may no longer use this server")
	}
	return client, nil
}

// ProviderToken returns the caller's access token from provider, if they came
// from there and agreed that resource gets it. Otherwise it returns "".
func (a *Checker) ProviderToken(ctx context.Context, c *resource.Caller, resourceURL, providerName string) (string, error) {
	st, err := a.standing(ctx, c.GrantID)
	if err != nil || st.User == nil || st.User.Provider != providerName || !slices.Contains(st.Grant.Forwards, resourceURL) {
		return "", err
	}
	token, err := a.accounts.AccessToken(ctx, st.User.ID)
	if errors.Is(err, provider.ErrRefused) {
		return "", invalid(err)
	}
	return token, err
}
