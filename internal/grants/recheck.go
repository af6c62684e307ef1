package grants

import (
	"context"
	"errors"
	"time"

	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/resource"
	"github.com/usher-mcp/usher/internal/store"
)

// Recheck returns a copy of caller with its user and client as they are now. An in-flight request may outlive its
// token, but neither its grant nor the key that signed the token. If one of those has merely come to its end,
// the error is resource.ErrExpired.
func (c *Checker) Recheck(ctx context.Context, caller *resource.Caller, resourceURL string) (*resource.Caller, error) {
	// In-flight requests are rechecked one after another. So this polls the provider's check and does not wait
	// for it: waiting for one user's provider would delay another user's revocation.
	active, err := c.activeGrant(ctx, caller.GrantID, pollProvider)
	if errors.Is(err, resource.ErrInvalidToken) && grantHasExpired(caller) {
		return nil, resource.ErrExpired
	}
	if err != nil {
		return nil, err
	}
	server := c.servers.All().Find(resourceURL)
	client, err := c.allowedClient(ctx, active, caller.ClientID, server)
	if err != nil {
		return nil, err
	}
	current := *caller
	current.Personal = active.Grant.Personal != nil
	if !current.Personal {
		if err := c.checkKey(ctx, caller); err != nil {
			return nil, err
		}
	}
	current.Who = active.Who()
	current.Name = current.User // at Usher, the name to show is the user's name
	current.MaxScopes = client.MaxScopes
	current.ReadOnly = active.Grant.ReadOnly
	current.GrantEnds = active.Grant.ExpiresAt
	if client.ID == active.Grant.ClientID { // after a token exchange, the token's client is another one
		current.App = active.Grant.App
	}
	current.Members, current.MembersToAllow = MembersOf(c.servers, server, active, client, caller.DPoPKey)
	return &current, nil
}

// grantHasExpired reports whether caller's grant has reached the end that it had at the last check.
// The store cannot tell, because it answers ErrNotFound both for an expired grant and for a revoked one.
func grantHasExpired(caller *resource.Caller) bool {
	return !caller.GrantEnds.IsZero() && !time.Now().Before(caller.GrantEnds)
}

// allowedClient returns the client of one of a grant's tokens, if that client may still use server.
// After a token exchange it need not be the grant's client. A nil server is one that no longer exists.
func (c *Checker) allowedClient(
	ctx context.Context, active *Active, clientID string, server *policy.Server,
) (*store.Client, error) {
	if active.Grant.Personal != nil {
		return active.Client, c.checkPersonalToken(active, server)
	}
	if err := c.servers.CheckGrantRedirect(active.Client, active.Grant); err != nil {
		return nil, invalid("its client may now use only loopback redirect URIs")
	}
	client := active.Client
	byDefault := active.Grant.ByDefault
	if clientID != active.Client.ID {
		other, err := c.enabledClient(ctx, clientID)
		if err != nil {
			return nil, err
		}
		client = other
		byDefault = false // the default audience stood in only for the grant's own client
	}
	if server == nil || !c.servers.ClientMayUse(client, server, byDefault) {
		return nil, invalid("its client may no longer use this server")
	}
	lacksConsent := active.Grant.Asserted || active.isDelegated()
	if server.NeedsLink && lacksConsent { // the token is from before the server had user_auth
		return nil, invalid("this server now uses a linked account, which needs its user's consent")
	}
	return client, nil
}

// enabledClient finds a token's client. If that is deleted or disabled, the token is invalid.
func (c *Checker) enabledClient(ctx context.Context, id string) (*store.Client, error) {
	client, err := c.Client(ctx, id)
	if err != nil && !errors.Is(err, store.ErrNotFound) {
		return nil, err
	}
	if err != nil || client.Disabled {
		return nil, invalid("its client is disabled")
	}
	return client, nil
}

// checkKey checks that the key that signed caller's token is still in force.
func (c *Checker) checkKey(ctx context.Context, caller *resource.Caller) error {
	public, err := c.ring.Public(ctx)
	if err != nil {
		return err
	}
	if len(public.Key(caller.SignedBy)) > 0 {
		return nil
	}
	// A retired key goes when its last token has expired, so after the token's expiry a missing key is no withdrawal.
	if time.Now().After(caller.Expires) {
		return resource.ErrExpired
	}
	return invalid("its key has been withdrawn")
}
