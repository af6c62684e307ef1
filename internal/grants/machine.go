package grants

import (
	"context"
	"errors"
	"strings"
	"time"

	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/store"
)

// MachinePrefix, followed by a client's id, is the sub of the tokens with which that client acts for itself.
const MachinePrefix = "client:"

const (
	// byDefaultSuffix ends the id of a machine grant that has store.Authorization.ByDefault.
	byDefaultSuffix = ":default"
	// revokedPrefix, followed by a machine grant's id, names the mark in the store that revokes it.
	revokedPrefix = "revoked:"
)

// NewMachineGrant returns the grant id of a token with which client acts for itself. Such a grant has no row, and
// only its revocation is stored. Its id says the rest: client:CLIENT:EPOCH:UNIQUE, and then perhaps :default.
func NewMachineGrant(client *store.Client, byDefault bool) string {
	id := MachinePrefix + client.ID + ":" + client.Epoch + ":" + oauth.NewID()
	if byDefault {
		id += byDefaultSuffix
	}
	return id
}

// IsMachineGrant reports whether id came from NewMachineGrant.
func IsMachineGrant(id string) bool { return strings.HasPrefix(id, MachinePrefix) }

// RevokeMachineGrant ends a grant whose tokens last at most until the given time.
// It returns store.ErrExists if the grant has been revoked already.
func (c *Checker) RevokeMachineGrant(ctx context.Context, id string, until time.Time) error {
	return c.store.MarkRevoked(ctx, revokedPrefix+id, until)
}

// loadMachineGrant makes a grant from its id. It returns store.ErrNotFound if
// the grant has been revoked, or if its client is gone or has a new epoch.
func (c *Checker) loadMachineGrant(ctx context.Context, id string) (*Active, error) {
	clientID, rest, _ := strings.Cut(strings.TrimPrefix(id, MachinePrefix), ":")
	client, clientErr := c.Client(ctx, clientID)
	revokedUntil, markErr := c.store.MarkedUntil(ctx, revokedPrefix+id)
	if err := errors.Join(clientErr, markErr); err != nil {
		return nil, err
	}
	sameEpoch := strings.HasPrefix(rest, client.Epoch+":")
	if !revokedUntil.IsZero() || !sameEpoch {
		return nil, store.ErrNotFound
	}
	grant := &store.Grant{
		ID:            id,
		ClientID:      clientID,
		Authorization: store.Authorization{ByDefault: strings.HasSuffix(rest, byDefaultSuffix)},
	}
	return &Active{Grant: grant, Client: client}, nil
}
