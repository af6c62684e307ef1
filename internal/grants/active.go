package grants

import (
	"context"
	"errors"
	"strings"
	"time"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/identity"
	"github.com/usher-mcp/usher/internal/identity/provider"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/store"
)

// Active is a valid grant, with its user and client as they are now. It is read-only.
type Active struct {
	ID     string // the grant_id of its tokens: Grant.ID, and a link for each actor
	Grant  *store.Grant
	User   *store.User // nil if the client acts for itself
	Client *store.Client

	cfg             *config.Config // the settings under which its user was allowed
	providerCheckAt time.Time      // when the user's provider must be asked; zero if never
}

// Who returns the grant's subject as rules see it.
func (a *Active) Who() policy.Who {
	if a.User == nil {
		return policy.Who{Machine: a.Client.ID}
	}
	return a.User.Who()
}

// Subject returns the sub of the grant's tokens, and the name to show for it.
func (a *Active) Subject() (sub, name string) {
	if a.User == nil {
		return MachinePrefix + a.Client.ID, MachinePrefix + a.Client.ID
	}
	return a.User.ID, a.User.Name
}

// explain adds to a refusal of the grant whose it is, and the reason, for the audit log.
func (a *Active) explain(refusal error, reason string) error {
	_, name := a.Subject()
	return audit.Explain(refusal, audit.Refused{User: name, Client: a.Client.ID, Grant: a.ID, Reason: reason})
}

// providerCheckDue reports whether the user's provider must be asked. The grant
// must then be loaded again, even if the store has not changed.
func (a *Active) providerCheckDue() bool {
	return !a.providerCheckAt.IsZero() && time.Now().After(a.providerCheckAt)
}

// expired reports whether a stored grant has reached its end. A machine grant has none.
func (a *Active) expired() bool {
	return !IsMachineGrant(a.Grant.ID) && !time.Now().Before(a.Grant.ExpiresAt)
}

// providerCheck says what to do while a user's provider is being asked.
type providerCheck int

const (
	awaitProvider providerCheck = iota
	pollProvider                // go on as if it had confirmed the user, and learn its answer at a later call
)

// activeGrant returns the grant behind a token's grant_id. If that grant is
// not valid, the error wraps resource.ErrInvalidToken.
func (c *Checker) activeGrant(ctx context.Context, grantID string, check providerCheck) (*Active, error) {
	lookup, err := c.grants.Get(ctx, grantID)
	if err != nil {
		return nil, err
	}
	cfg := c.servers.Config()
	unchanged := lookup.Current && lookup.Value.cfg == cfg
	if unchanged && !lookup.Value.providerCheckDue() && !lookup.Value.expired() {
		return lookup.Value, nil
	}

	active, err := c.loadGrant(ctx, grantID, check)
	switch {
	case errors.Is(err, provider.ErrRefused):
		return nil, audit.Explain(invalid(err), audit.ExplanationOf(err))
	case errors.Is(err, store.ErrNotFound):
		return nil, invalid("it has been revoked")
	case err != nil:
		return nil, err
	}
	const disabled = "its user or client is disabled"
	switch {
	case active.User != nil && !c.accounts.AllowsUser(active.User):
		return nil, active.explain(invalid(disabled), identity.WhyNotAllowed(active.User))
	case active.Client.Disabled:
		return nil, active.explain(invalid(disabled), "the client is disabled")
	case active.Client.Withdrawn():
		const withdrawn = "its client's metadata document has been withdrawn"
		return nil, active.explain(invalid(withdrawn), withdrawn)
	}
	active.cfg = cfg
	c.grants.Set(grantID, lookup, active)
	return active, nil
}

// loadGrant reads a grant, checks its delegation links, and has its user's provider asked if that is due.
// It returns store.ErrNotFound if the grant, its user, its client or one of its links is gone.
func (c *Checker) loadGrant(ctx context.Context, grantID string, check providerCheck) (*Active, error) {
	links := strings.Split(grantID, linkSeparator)
	subjectGrantID, actorGrantIDs := links[0], links[1:]

	load := c.loadStoredGrant
	if IsMachineGrant(subjectGrantID) {
		load = c.loadMachineGrant
	}
	active, err := load(ctx, subjectGrantID)
	if err != nil {
		return nil, err
	}
	active.ID = grantID
	if err := c.checkActors(ctx, actorGrantIDs); err != nil {
		return nil, err
	}
	// The provider is not asked about a user who is refused whatever it says.
	if active.User != nil && c.accounts.AllowsUser(active.User) {
		if err := c.confirmUser(ctx, active, check); err != nil {
			return nil, err
		}
	}
	return active, nil
}

// loadStoredGrant reads a login or a personal token, with its user and client.
func (c *Checker) loadStoredGrant(ctx context.Context, id string) (*Active, error) {
	grant, err := c.store.Grant(ctx, id)
	if err != nil {
		return nil, err
	}
	active := &Active{Grant: grant}
	if grant.UserID != "" {
		active.User, err = c.store.User(ctx, grant.UserID)
		if err != nil {
			return nil, err
		}
	}
	if _, hasNoClient := store.PersonalGrantOf(grant.ClientID); hasNoClient {
		active.Client = grant.StandInClient()
		return active, nil
	}
	active.Client, err = c.Client(ctx, grant.ClientID)
	return active, err
}

// confirmUser sets active.providerCheckAt, and has the provider asked if that time has passed. A client that
// refreshes its tokens has the provider asked long before. This is for long-lived tokens, and for streams that
// outlive their token. For a personal token it takes the place of the refresh.
func (c *Checker) confirmUser(ctx context.Context, active *Active, check providerCheck) error {
	nextCheck, ask := c.scheduleOf(active.Grant, check)
	checkAt, err := nextCheck(ctx, active.User)
	if err != nil {
		return err
	}
	active.providerCheckAt = checkAt
	if !active.providerCheckDue() {
		return nil
	}
	if err := ask(ctx, active.User); err != nil {
		return active.explain(err, audit.DetailOf(err))
	}
	// The provider's answer may have changed the user's groups, so read the user again. providerCheckAt
	// stays in the past, so that the next use loads the grant again and learns the new time.
	active.User, err = c.store.User(ctx, active.User.ID)
	return err
}

// scheduleOf returns the functions that say when the provider of a grant's user is to be asked, and that ask it.
func (c *Checker) scheduleOf(grant *store.Grant, check providerCheck) (
	nextCheck func(context.Context, *store.User) (time.Time, error), ask func(context.Context, *store.User) error,
) {
	switch {
	case grant.Personal != nil && check == pollProvider:
		return c.accounts.NextRoutineCheck, c.accounts.PollRoutinely
	case grant.Personal != nil:
		return c.accounts.NextRoutineCheck, c.accounts.CheckRoutinely
	case check == pollProvider:
		return c.accounts.NextCheck, c.accounts.PollIfOverdue
	}
	return c.accounts.NextCheck, c.accounts.CheckIfOverdue
}
