package keys

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"github.com/go-jose/go-jose/v4"

	"github.com/usher-mcp/usher/internal/store"
)

// Ring holds the signing keys, and follows changes to them in the store.
// The store decides which key signs, so replicas agree whatever their settings.
type Ring struct {
	store  *store.Store
	sealer Secret
	policy atomic.Pointer[Policy]
	loaded *store.Snapshot[[]*signingKey]
}

// Policy is the settings that concern signing keys.
type Policy struct {
	Algorithm   string
	TokenTTL    time.Duration // the longest life of a token
	RotateEvery time.Duration // zero means that keys are rotated only by hand
	PublishFor  time.Duration // how long a successor is published before it signs

	// Changed is told, in words, of each change that this Ring has stored. It may be nil.
	Changed func(ctx context.Context, what string)
}

// NewRing returns the keys as they are, for an operator's changes.
func NewRing(st *store.Store, root Secret, p Policy) *Ring {
	r := &Ring{
		store:  st,
		sealer: root.For("signing keys"),
		loaded: store.NewSnapshot[[]*signingKey](st),
	}
	r.policy.Store(&p)
	return r
}

// OpenRing returns the keys for a server that starts, with one of p.Algorithm as the signer.
func OpenRing(ctx context.Context, st *store.Store, root Secret, p Policy) (*Ring, error) {
	r := NewRing(st, root, p)
	err := r.update(ctx, func(e *edit) error { return errors.Join(e.adoptAlgorithm(), e.maintain()) })
	if err != nil {
		return nil, err
	}
	keys, err := r.keys(ctx)
	if err != nil {
		return nil, err
	}
	// With more than one key, other replicas may be running and may not have seen the newest.
	// Wait for them here, so that the first token need not wait.
	if len(keys) > 1 {
		st.AwaitReplicas()
	}
	for _, key := range keys {
		key.seenByAllAt = time.Time{}
	}
	return r, nil
}

// EnsureIDTokenKey makes a key of algorithm for ID tokens, unless there is a key for them.
func (r *Ring) EnsureIDTokenKey(ctx context.Context, algorithm string) error {
	keys, err := r.keys(ctx)
	if err != nil {
		return err
	}
	if signerOf(keys, forIDTokens) != nil {
		return nil
	}
	return r.update(ctx, func(e *edit) error {
		if len(e.queue(forIDTokens)) > 0 {
			return nil // another process was first
		}
		return e.add(&store.SigningKey{Algorithm: algorithm, IDTokens: true}, e.now)
	})
}

// keys returns the stored keys, unsealed. It reads them again whenever the store has changed.
func (r *Ring) keys(ctx context.Context) ([]*signingKey, error) {
	lookup, err := r.loaded.Get(ctx)
	if err != nil {
		return nil, err
	}
	if lookup.Current {
		return lookup.Value, nil
	}
	rows, err := r.store.SigningKeys(ctx)
	if err != nil {
		return nil, err
	}
	var keys []*signingKey
	for _, stored := range rows {
		key, err := r.loadKey(stored, lookup.Value)
		if err != nil {
			return nil, err
		}
		keys = append(keys, key)
	}
	r.loaded.Set(lookup, keys)
	return keys, nil
}

// loadKey unseals a stored key, unless it is among those that were loaded earlier.
func (r *Ring) loadKey(stored *store.SigningKey, earlier []*signingKey) (*signingKey, error) {
	key := &signingKey{SigningKey: stored, opaqueSealer: r.sealer.For("opaque tokens " + stored.Sealed)}
	i := slices.IndexFunc(earlier, func(other *signingKey) bool { return other.Sealed == stored.Sealed })
	if i >= 0 {
		key.private = earlier[i].private
		key.seenByAllAt = earlier[i].seenByAllAt
		return key, nil
	}
	key.seenByAllAt = time.Now().Add(store.RevisionMaxAge)
	private, err := unsealKey(r.sealer, stored)
	if err != nil {
		return nil, fmt.Errorf("signing key %s is unreadable (%w); "+
			"restore the database from a backup (nothing was changed)", stored.ID, err)
	}
	key.private = private
	return key, nil
}

// signerOf returns the key that signs for a purpose now, or nil.
func signerOf(keys []*signingKey, p purpose) (signer *signingKey) {
	now := time.Now()
	for _, key := range keys {
		if purposeOf(key.SigningKey) != p || isRetired(key.SigningKey, now) {
			continue
		}
		if signer == nil || bySigningOrder(key.SigningKey, signer.SigningKey) < 0 {
			signer = key
		}
	}
	return signer
}

// Sign returns claims as a JWT with the given typ.
func (r *Ring) Sign(ctx context.Context, typ string, claims any) (string, error) {
	key, payload, err := r.signerAndPayload(ctx, forAccessTokens, claims)
	if err != nil {
		return "", err
	}
	return key.sign(typ, payload)
}

// SignIDToken is Sign with the key for ID tokens, which EnsureIDTokenKey must have made for algorithm.
func (r *Ring) SignIDToken(ctx context.Context, algorithm, typ string, claims any) (string, error) {
	key, payload, err := r.signerAndPayload(ctx, forIDTokens, claims)
	if err != nil {
		return "", err
	}
	if key.Algorithm != algorithm {
		return "", fmt.Errorf("no %s key for ID tokens is in force", algorithm)
	}
	return key.sign(typ, payload)
}

// signerAndPayload returns the key that signs for a purpose, and claims as JSON.
// If the key is new, it waits until every replica has seen it, since one that has not would refuse the token.
func (r *Ring) signerAndPayload(ctx context.Context, p purpose, claims any) (*signingKey, []byte, error) {
	keys, err := r.keys(ctx)
	if err != nil {
		return nil, nil, err
	}
	signer := signerOf(keys, p)
	if signer == nil {
		return nil, nil, errors.New("no signing key is in force")
	}
	time.Sleep(time.Until(signer.seenByAllAt))
	payload, err := json.Marshal(claims)
	return signer, payload, err
}

// Public returns the keys that verify tokens now.
func (r *Ring) Public(ctx context.Context) (*jose.JSONWebKeySet, error) {
	keys, err := r.keys(ctx)
	if err != nil {
		return nil, err
	}
	set := new(jose.JSONWebKeySet)
	now := time.Now()
	for _, key := range keys {
		if !key.expired(now) {
			set.Keys = append(set.Keys, key.publicJWK())
		}
	}
	return set, nil
}
