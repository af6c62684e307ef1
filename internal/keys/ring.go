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
	policy Policy
	loaded atomic.Pointer[keySet]
}

type keySet struct {
	revision int64
	keys     []*signingKey
}

// Policy is the settings that concern signing keys.
type Policy struct {
	Algorithm   string
	TokenTTL    time.Duration // the longest life of a token
	RotateEvery time.Duration // zero: only by hand
	PublishFor  time.Duration // before a successor signs

	// Changed is told, in words, of each change that this Ring has stored. It may be nil.
	Changed func(ctx context.Context, what string)
}

// NewRing returns the keys as they are, for an operator's changes.
func NewRing(st *store.Store, root Secret, p Policy) *Ring {
	r := &Ring{store: st, sealer: root.For("signing keys"), policy: p}
	r.loaded.Store(new(keySet))
	return r
}

// OpenRing returns the keys for a server that starts, with one of p.Algorithm as the signer.
func OpenRing(ctx context.Context, st *store.Store, root Secret, p Policy) (*Ring, error) {
	r := NewRing(st, root, p)
	if err := r.update(ctx, func(e *edit) error { return errors.Join(e.adopt(), e.maintain()) }); err != nil {
		return nil, err
	}
	keys, err := r.keys(ctx)
	if err != nil {
		return nil, err
	}
	if len(keys) > 1 {
		st.AwaitReplicas() // other replicas may be running
	}
	for _, k := range keys {
		k.known = time.Time{}
	}
	return r, nil
}

// Ensure makes the key for ID tokens, of algorithm, if there is none.
func (r *Ring) Ensure(ctx context.Context, algorithm string) error {
	keys, err := r.keys(ctx)
	if err != nil || signerOf(keys, true) != nil {
		return err
	}
	return r.update(ctx, func(e *edit) error {
		if len(e.line(true)) > 0 {
			return nil // another process was first
		}
		return e.add(&store.SigningKey{Algorithm: algorithm, IDTokens: true}, e.now)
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
		k := &signingKey{SigningKey: s, known: time.Now().Add(store.RevisionMaxAge)}
		if i := slices.IndexFunc(old.keys, func(o *signingKey) bool { return o.Sealed == s.Sealed }); i >= 0 {
			k.private, k.known = old.keys[i].private, old.keys[i].known
		} else if k.private, err = unseal(r.sealer, s); err != nil {
			return nil, fmt.Errorf("signing key %s is unreadable (%w); restore the database from a backup (nothing was changed)", s.ID, err)
		}
		k.opaque = r.sealer.For("opaque tokens " + s.Sealed)
		set.keys = append(set.keys, k)
	}
	r.loaded.Store(set)
	return set.keys, nil
}

func signerOf(keys []*signingKey, idTokens bool) (signer *signingKey) {
	now := time.Now()
	for _, k := range keys {
		if k.IDTokens == idTokens && !retired(k.SigningKey, now) && (signer == nil || byTurn(k.SigningKey, signer.SigningKey) < 0) {
			signer = k
		}
	}
	return signer
}

// Sign returns claims as a JWT with the given typ.
func (r *Ring) Sign(ctx context.Context, typ string, claims any) (string, error) {
	k, payload, err := r.prepare(ctx, false, claims)
	if err != nil {
		return "", err
	}
	return k.sign(typ, payload)
}

// SignWith is Sign with the key for ID tokens, which must have been ensured for algorithm.
func (r *Ring) SignWith(ctx context.Context, algorithm, typ string, claims any) (string, error) {
	k, payload, err := r.prepare(ctx, true, claims)
	if err != nil {
		return "", err
	}
	if k.Algorithm != algorithm {
		return "", fmt.Errorf("no %s key for ID tokens is in force", algorithm)
	}
	return k.sign(typ, payload)
}

func (r *Ring) prepare(ctx context.Context, idTokens bool, claims any) (*signingKey, []byte, error) {
	keys, err := r.keys(ctx)
	if err != nil {
		return nil, nil, err
	}
	k := signerOf(keys, idTokens)
	if k == nil {
		return nil, nil, errors.New("no signing key is in force")
	}
	time.Sleep(time.Until(k.known)) // or another replica could refuse the token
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
