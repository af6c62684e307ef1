package keys

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"github.com/go-jose/go-jose/v4"

	"github.com/usher-mcp/usher/internal/store"
)

// Ring holds the signing keys, and follows changes to them in the store.
type Ring struct {
	store     *store.Store
	sealer    Secret
	algorithm string
	loaded    atomic.Pointer[keySet]
}

type keySet struct {
	revision int64
	keys     []*signingKey // oldest first
}

// OpenRing loads the keys, and makes one for algorithm if there is none.
func OpenRing(ctx context.Context, st *store.Store, root Secret, algorithm string) (*Ring, error) {
	r := &Ring{store: st, sealer: root.For("signing keys"), algorithm: algorithm}
	r.loaded.Store(new(keySet))
	if err := r.Ensure(ctx, algorithm); err != nil {
		return nil, err
	}
	return r, nil
}

// Ensure makes a key for algorithm if there is none.
func (r *Ring) Ensure(ctx context.Context, algorithm string) error {
	keys, err := r.keys(ctx)
	if err != nil || signerOf(keys, algorithm) != nil {
		return err
	}
	fresh, err := generate(r.sealer, algorithm, time.Now())
	if err != nil {
		return err
	}
	return r.store.UpdateSigningKeys(ctx, func(stored []*store.SigningKey) ([]*store.SigningKey, error) {
		if slices.ContainsFunc(stored, func(k *store.SigningKey) bool { return k.Algorithm == algorithm && k.ExpiresAt.IsZero() }) {
			return stored, nil // another process was first
		}
		return append(stored, fresh), nil
	})
}

func (r *Ring) keys(ctx context.Context) ([]*signingKey, error) {
	revision, err := r.store.Revision(ctx)
	if err != nil {
		return nil, err
	}
	old := r.loaded.Load()
	if old.revision == revision {
		return old.keys, nil
	}
	stored, err := r.store.SigningKeys(ctx)
	if err != nil {
		return nil, err
	}
	set := &keySet{revision: revision}
	for _, s := range stored {
		k := &signingKey{SigningKey: s}
		if i := slices.IndexFunc(old.keys, func(o *signingKey) bool { return o.Sealed == s.Sealed }); i >= 0 {
			k.private = old.keys[i].private
		} else if k.private, err = unseal(r.sealer, s); err != nil {
			return nil, fmt.Errorf("signing key %s is unreadable (%w); restore the database from a backup (nothing was changed)", s.ID, err)
		}
		k.opaque = r.sealer.For("opaque tokens " + s.Sealed)
		set.keys = append(set.keys, k)
	}
	r.loaded.Store(set)
	return set.keys, nil
}

func signerOf(keys []*signingKey, algorithm string) *signingKey {
	now := time.Now()
	for _, k := range slices.Backward(keys) {
		if k.Algorithm == algorithm && k.live(now) && !k.SignsFrom.After(now) {
			return k
		}
	}
	return nil
}

// Sign returns claims as a JWT with the given typ.
func (r *Ring) Sign(ctx context.Context, typ string, claims any) (string, error) {
	return r.SignWith(ctx, r.algorithm, typ, claims)
}

// SignWith is Sign with another algorithm, which must have been ensured.
func (r *Ring) SignWith(ctx context.Context, algorithm, typ string, claims any) (string, error) {
	k, payload, err := r.prepare(ctx, algorithm, claims)
	if err != nil {
		return "", err
	}
	return k.sign(typ, payload)
}

func (r *Ring) prepare(ctx context.Context, algorithm string, claims any) (*signingKey, []byte, error) {
	keys, err := r.keys(ctx)
	if err != nil {
		return nil, nil, err
	}
	k := signerOf(keys, algorithm)
	if k == nil {
		return nil, nil, fmt.Errorf("no %s signing key is in force", algorithm)
	}
	payload, err := json.Marshal(claims)
	return k, payload, err
}

// Public returns the keys that verify tokens now.
func (r *Ring) Public(ctx context.Context) (*jose.JSONWebKeySet, error) {
	keys, err := r.keys(ctx)
	if err != nil {
		return nil, err
	}
	set, now := new(jose.JSONWebKeySet), time.Now()
	for _, k := range keys {
		if k.live(now) {
			set.Keys = append(set.Keys, jose.JSONWebKey{Key: k.private.Public(), KeyID: k.ID, Algorithm: k.Algorithm, Use: "sig"})
		}
	}
	return set, nil
}
