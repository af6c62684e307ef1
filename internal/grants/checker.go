// Package grants decides whether a token that Usher issued still holds. Call New.
//
// What it has looked up is stamped with the store's revision, so a cached answer
// never outlives a revocation.
package grants

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/maypok86/otter/v2"

	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/identity"
	"github.com/usher-mcp/usher/internal/keys"
	"github.com/usher-mcp/usher/internal/oauth/accesstoken"
	"github.com/usher-mcp/usher/internal/resource"
	"github.com/usher-mcp/usher/internal/servers"
	"github.com/usher-mcp/usher/internal/store"
)

const cacheSize = 10_000

// Checker is safe for concurrent use.
type Checker struct {
	ring      *keys.Ring
	servers   *servers.Registry
	accounts  *identity.Accounts
	issuer    string
	store     *store.Store
	tokens    *otter.Cache[use, *verified]
	standings *otter.Cache[string, *Active]
	clients   *rows[store.Client]
	users     *rows[store.User]
}

// use is a token at one server.
type use struct{ token, resource string }

type verified struct {
	revision int64
	cfg      *config.Config      // under which it was verified
	keys     *jose.JSONWebKeySet // that were in force then
	keyID    string
	claims   *accesstoken.Claims
	caller   *resource.Caller
	standing *Active
}

// New returns the Authority for the tokens that issuer signs with ring.
func New(issuer string, st *store.Store, ring *keys.Ring, accounts *identity.Accounts, registry *servers.Registry) *Checker {
	a := &Checker{
		ring: ring, servers: registry, accounts: accounts, issuer: issuer, store: st,
		tokens:    otter.Must(&otter.Options[use, *verified]{MaximumSize: cacheSize}),
		standings: otter.Must(&otter.Options[string, *Active]{MaximumSize: cacheSize}),
		clients:   newRows(st, st.Client, func(c *store.Client) bool { return !c.Unused() }), // an unused one can go without a revision
		users:     newRows(st, st.User, func(*store.User) bool { return true }),
	}
	return a
}

func invalid(why any) error { return fmt.Errorf("%w: %v", resource.ErrInvalidToken, why) }

// Verify returns the caller that token stands for at resource. A fault of the
// token wraps gate.ErrInvalidToken.
func (a *Checker) Verify(ctx context.Context, token, resourceURL string) (*resource.Caller, error) {
	revision, err := a.store.Revision(ctx)
	if err != nil {
		return nil, err
	}
	key, cfg := use{token, resourceURL}, a.servers.Config()
	known, _ := a.tokens.GetIfPresent(key)
	unchanged := known != nil && known.revision == revision && known.cfg == cfg
	if unchanged && !known.standing.due() && time.Now().Before(known.caller.Expires) {
		return known.caller, nil
	}
	v, err := a.read(ctx, token, known)
	if err != nil {
		return nil, err
	}
	if err := v.claims.Check(a.issuer, time.Now()); err != nil {
		return nil, invalid(err)
	}
	if v.standing, err = a.standing(ctx, v.claims.GrantID); err != nil {
		return nil, err
	}
	if v.caller, err = a.caller(ctx, v, resourceURL); err != nil {
		return nil, err
	}
	// The gateway keeps a signed assertion for each *Caller, so a change that is about
	// someone else must not make a new one, and a change of keys must.
	if known != nil && known.cfg == cfg && reflect.DeepEqual(known.caller, v.caller) && slices.EqualFunc(known.keys.Keys, v.keys.Keys, sameKey) {
		v.caller = known.caller
	}
	v.revision, v.cfg = revision, cfg
	a.tokens.Set(key, v)
	return v.caller, nil
}

func sameKey(a, b jose.JSONWebKey) bool { return a.KeyID == b.KeyID }

// Claims returns what a genuine access token says, whether or not it still holds.
func (a *Checker) Claims(ctx context.Context, token string) (*accesstoken.Claims, error) {
	known, _ := a.tokens.GetIfPresent(use{token: token})
	v, err := a.read(ctx, token, known)
	if err != nil {
		return nil, err
	}
	if known == nil {
		a.tokens.Set(use{token: token}, v)
	}
	return v.claims, nil
}

// read checks token's signature, unless known shows that a key still in force made it.
func (a *Checker) read(ctx context.Context, token string, known *verified) (*verified, error) {
	public, err := a.ring.Public(ctx)
	if err != nil {
		return nil, err
	}
	if known != nil && len(public.Key(known.keyID)) > 0 {
		return &verified{keys: public, keyID: known.keyID, claims: known.claims}, nil
	}
	if keys.IsOpaque(token) {
		v := &verified{keys: public, claims: new(accesstoken.Claims)}
		if v.keyID, err = a.ring.Unseal(ctx, token, v.claims); errors.Is(err, keys.ErrUnsealable) {
			return nil, invalid("it was not issued here, or its key has been withdrawn")
		}
		return v, err
	}
	parsed, err := accesstoken.Parse(token)
	if err != nil {
		return nil, invalid(err)
	}
	claims, err := parsed.Verify(public)
	if err != nil {
		return nil, invalid(err)
	}
	return &verified{keys: public, keyID: parsed.KeyID(), claims: claims}, nil
}

func (a *Checker) caller(ctx context.Context, v *verified, resourceURL string) (*resource.Caller, error) {
	claims, server := v.claims, a.servers.All().Find(resourceURL)
	if server == nil || !claims.For(resourceURL) {
		return nil, invalid("it is for another server")
	}
	return a.Recheck(ctx, &resource.Caller{
		Subject: claims.Subject, ClientID: claims.ClientID, Scopes: server.ParseTokenScope(claims.Scope, len(claims.Audience)),
		GrantID: claims.GrantID, DPoPKey: claims.Bound.Key, Expires: claims.Expiry.Time(), SignedBy: v.keyID,
	}, resourceURL)
}

// Recheck returns c with its user and client as they are now. A request that is
// under way may outlive its token, but not its grant, nor the key that signed it.
func (a *Checker) Recheck(ctx context.Context, c *resource.Caller, resourceURL string) (*resource.Caller, error) {
	// Open requests are rechecked in turn, so waiting for one user's provider would delay another's revocation.
	st, err := a.standingWith(ctx, c.GrantID, a.accounts.PollInUse)
	if errors.Is(err, resource.ErrInvalidToken) && !c.GrantEnds.IsZero() && !time.Now().Before(c.GrantEnds) {
		return nil, resource.ErrExpired
	}
	if err != nil {
		return nil, err
	}
	client, err := a.bearer(ctx, st, c.ClientID, a.servers.All().Find(resourceURL))
	if err != nil {
		return nil, err
	}
	if err := a.checkKey(ctx, c); err != nil {
		return nil, err
	}
	now := *c
	now.Who, now.MaxScopes, now.GrantEnds = st.Who(), client.Scopes, st.Grant.ExpiresAt
	now.Name = now.User
	if client.ID == st.Grant.ClientID { // after an exchange it is another
		now.App = st.Grant.App
	}
	return &now, nil
}

func (a *Checker) checkKey(ctx context.Context, c *resource.Caller) error {
	public, err := a.ring.Public(ctx)
	switch {
	case err != nil:
		return err
	case len(public.Key(c.SignedBy)) > 0:
		return nil
	case time.Now().After(c.Expires): // a key is retired when its last token has expired
		return resource.ErrExpired
	}
	return invalid("its key has been withdrawn")
}
