// Package grants decides whether a token that Usher issued is still valid. Call New.
//
// Everything that it caches is stamped with the store's revision, so a cached answer never outlives a revocation.
package grants

import (
	"context"
	"fmt"
	"time"

	"github.com/usher-mcp/usher/internal/identity"
	"github.com/usher-mcp/usher/internal/keys"
	"github.com/usher-mcp/usher/internal/resource"
	"github.com/usher-mcp/usher/internal/servers"
	"github.com/usher-mcp/usher/internal/store"
)

// cacheSize is the most entries that each of a Checker's caches has.
const cacheSize = 10_000

// Checker checks tokens and grants against the store. It is safe for concurrent use.
type Checker struct {
	// NoteUse, if it is set, is told of each use of a personal token. It must not block.
	NoteUse func(ctx context.Context, grantID string, at time.Time)

	issuer   string
	store    *store.Store
	ring     *keys.Ring
	accounts *identity.Accounts
	servers  *servers.Registry

	tokens  *store.Cache[tokenKey, *verifiedToken]
	grants  *store.Cache[string, *Active] // by the grant_id of their tokens
	clients *store.Cache[string, *store.Client]
	users   *store.Cache[string, *store.User]
}

// New returns the Checker for the tokens that issuer signs with ring.
func New(
	issuer string, st *store.Store, ring *keys.Ring, accounts *identity.Accounts, registry *servers.Registry,
) *Checker {
	return &Checker{
		issuer:   issuer,
		store:    st,
		ring:     ring,
		accounts: accounts,
		servers:  registry,
		tokens:   store.NewCache[tokenKey, *verifiedToken](st, cacheSize),
		grants:   store.NewCache[string, *Active](st, cacheSize),
		clients:  store.NewCache[string, *store.Client](st, cacheSize),
		users:    store.NewCache[string, *store.User](st, cacheSize),
	}
}

// invalid returns a resource.ErrInvalidToken with a reason, which is a text or an error.
func invalid(reason any) error { return fmt.Errorf("%w: %v", resource.ErrInvalidToken, reason) }
