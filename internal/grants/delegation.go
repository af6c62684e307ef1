package grants

import (
	"context"
	"strings"

	"github.com/usher-mcp/usher/internal/store"
)

// The grant id of a delegated token is a chain of links: the grant id of its subject token, this separator, and a
// machine grant of the actor. So the token ends with any of its links, and an actor can end its own link alone.
const linkSeparator = "~"

// Delegate returns the grant of a token with which actor acts for a's subject.
func (a *Active) Delegate(actor *store.Client) *Active {
	delegated := *a
	delegated.ID += linkSeparator + NewMachineGrant(actor, false)
	return &delegated
}

func (a *Active) isDelegated() bool { return strings.Contains(a.ID, linkSeparator) }

// OwnGrant returns the link of a token's grant id that belongs to the token's client, which is the last.
func OwnGrant(id string) string { return id[strings.LastIndex(id, linkSeparator)+1:] }

// StoredGrant returns the id of the row behind a token's grant id, or "" if it has none.
func StoredGrant(grantID string) string {
	first, _, _ := strings.Cut(grantID, linkSeparator)
	if IsMachineGrant(first) {
		return ""
	}
	return first
}

// checkActors returns store.ErrNotFound unless each of these machine grants is valid.
func (c *Checker) checkActors(ctx context.Context, grantIDs []string) error {
	for _, id := range grantIDs {
		actor, err := c.loadMachineGrant(ctx, id)
		if err != nil {
			return err
		}
		if actor.Client.Disabled {
			return store.ErrNotFound
		}
	}
	return nil
}
