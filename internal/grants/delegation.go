package grants

import (
	"context"
	"strings"

	"github.com/usher-mcp/usher/internal/store"
)

// The grant id of a delegated token is that of its subject token, this mark, and a machine
// grant of the actor. So it ends with any of its links, and an actor can end its own link alone.
const linkMark = "~"

// Delegate returns the standing of a token with which actor acts for st's subject.
func (st *Active) Delegate(actor *store.Client) *Active {
	next := *st
	next.ID += linkMark + NewMachineGrant(actor, false)
	return &next
}

// OwnGrant returns the link of a token's grant id that belongs to the token's client.
func OwnGrant(id string) string { return id[strings.LastIndex(id, linkMark)+1:] }

// checkLinks returns store.ErrNotFound unless each actor's grant holds.
func (a *Checker) checkLinks(ctx context.Context, links []string) error {
	for _, link := range links {
		var actor Active
		if err := a.readMachineGrant(ctx, link, &actor); err != nil {
			return err
		}
		if actor.Client.Disabled {
			return store.ErrNotFound
		}
	}
	return nil
}
