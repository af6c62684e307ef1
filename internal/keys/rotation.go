package keys

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"time"

	"github.com/usher-mcp/usher/internal/store"
)

// A key has one of two purposes, and the keys of each purpose are rotated on their own. A purpose has one
// signer, at most one successor that is published ahead, and retired keys that only verify.
type purpose int

const (
	forAccessTokens purpose = iota // and for everything else that is not an ID token
	forIDTokens
)

func purposeOf(key *store.SigningKey) purpose {
	if key.IDTokens {
		return forIDTokens
	}
	return forAccessTokens
}

const (
	// margin keeps a retired key a little past its last token, for clocks that differ.
	margin = time.Minute
	// maxUpdateAttempts is how often a change is tried while other processes keep changing the keys first.
	maxUpdateAttempts = 8
)

// ErrNoKey means that no key in force has the id.
var ErrNoKey = errors.New("there is no such key")

var errRaced = errors.New("another process changed the signing keys meanwhile; try again")

// isRetired reports whether key has stopped signing.
func isRetired(key *store.SigningKey, now time.Time) bool {
	return !key.SignsUntil.IsZero() && !key.SignsUntil.After(now)
}

// bySigningOrder orders keys by when they stop signing; a key without such a time comes last.
// It ignores SignsFrom, so that there is a signer even by a clock that is behind.
func bySigningOrder(a, b *store.SigningKey) int {
	if a.SignsUntil.IsZero() != b.SignsUntil.IsZero() {
		return b.SignsUntil.Compare(a.SignsUntil) // reversed, because the zero time is the earliest
	}
	return a.SignsUntil.Compare(b.SignsUntil)
}

// Maintain gives a successor to each signer that is due for rotation.
// Of several replicas that call it together, one does the work.
func (r *Ring) Maintain(ctx context.Context) error { return r.update(ctx, (*edit).maintain) }

// Rotate gives each signer a successor of its algorithm, which signs after wait.
// A successor that is there already stays, and signs no later than that.
func (r *Ring) Rotate(ctx context.Context, wait time.Duration) error {
	return r.update(ctx, func(e *edit) error {
		at := e.now.Add(wait)
		accessErr := e.handOver(e.queue(forAccessTokens), at)
		idErr := e.handOver(e.queue(forIDTokens), at)
		return errors.Join(accessErr, idErr)
	})
}

// Withdraw deletes keys, so that nothing that they signed is valid any more. A signer is replaced at once.
func (r *Ring) Withdraw(ctx context.Context, ids ...string) error {
	distinct := slices.Compact(slices.Sorted(slices.Values(ids)))
	return r.update(ctx, func(e *edit) error {
		for _, id := range distinct {
			if err := e.withdraw(id); err != nil {
				return err
			}
		}
		return nil
	})
}

// edit is a change to a copy of the stored keys.
type edit struct {
	Policy
	sealer Secret
	now    time.Time
	keys   []*store.SigningKey
	notes  []string // for Policy.Changed
}

// update stores what change makes of the keys. If another process changes them first, it begins again.
// change runs outside the transaction, because an RSA key is too slow to make while other writers wait.
func (r *Ring) update(ctx context.Context, change func(*edit) error) error {
	for range maxUpdateAttempts {
		err := r.tryUpdate(ctx, change)
		if !errors.Is(err, errRaced) {
			return err
		}
	}
	return errRaced
}

// tryUpdate is one attempt of update. It returns errRaced if another process was first.
func (r *Ring) tryUpdate(ctx context.Context, change func(*edit) error) error {
	// Unseal the keys first, so that a key that does not open is never replaced.
	if _, err := r.keys(ctx); err != nil {
		return err
	}
	before, err := r.store.SigningKeys(ctx)
	if err != nil {
		return err
	}
	e := &edit{Policy: *r.policy.Load(), sealer: r.sealer, now: time.Now().UTC()}
	for _, key := range before {
		e.keys = append(e.keys, new(*key))
	}
	if err := change(e); err != nil {
		return err
	}
	if reflect.DeepEqual(e.keys, before) {
		return nil
	}
	err = r.store.UpdateSigningKeys(ctx, func(stored []*store.SigningKey) ([]*store.SigningKey, error) {
		if !reflect.DeepEqual(stored, before) {
			return nil, errRaced
		}
		return e.keys, nil
	})
	if err != nil {
		return err
	}
	if e.Changed != nil && len(before) > 0 { // the very first key does not count as a change
		for _, note := range e.notes {
			e.Changed(ctx, note)
		}
	}
	return nil
}

// signingQueue returns the keys of a purpose that are not retired: the signer, and then its successor if it has one.
func signingQueue(keys []*store.SigningKey, p purpose, now time.Time) []*store.SigningKey {
	var queue []*store.SigningKey
	for _, key := range keys {
		if purposeOf(key) == p && !isRetired(key, now) {
			queue = append(queue, key)
		}
	}
	slices.SortStableFunc(queue, bySigningOrder)
	return queue
}

func (e *edit) queue(p purpose) []*store.SigningKey { return signingQueue(e.keys, p, e.now) }

// add makes a key with the algorithm and the purpose of like, and with at least its TokenTTL.
func (e *edit) add(like *store.SigningKey, signsFrom time.Time) error {
	key, err := generateKey(e.sealer, like.Algorithm, signsFrom)
	if err != nil {
		return err
	}
	key.IDTokens = like.IDTokens
	key.TokenTTL = max(like.TokenTTL, e.TokenTTL)
	e.keys = append(e.keys, key)
	e.note(key, "added; it signs from "+signsFrom.Format(time.RFC3339))
	return nil
}

func (e *edit) note(key *store.SigningKey, what string) {
	e.notes = append(e.notes, fmt.Sprintf("%s key %s %s", key.Algorithm, key.ID, what))
}

// retire has key stop signing at the given time, and expire after the last token that it may sign until then.
func (e *edit) retire(key *store.SigningKey, at time.Time) {
	key.SignsUntil = at
	key.ExpiresAt = at.Add(max(key.TokenTTL, e.TokenTTL) + margin)
}

// handOver has the signer of a queue give way to a successor by the given time. It makes the successor if need be.
func (e *edit) handOver(queue []*store.SigningKey, at time.Time) error {
	if len(queue) == 0 {
		return nil
	}
	signer := queue[0]
	if len(queue) == 1 {
		e.retire(signer, at)
		return e.add(signer, at)
	}
	successor := queue[1]
	if at.Before(successor.SignsFrom) {
		e.retire(signer, at)
		successor.SignsFrom = at
		e.note(successor, "brought forward; it signs from "+at.Format(time.RFC3339))
	}
	return nil
}

// adoptAlgorithm has access tokens signed with the policy's algorithm from now on.
func (e *edit) adoptAlgorithm() error {
	for _, key := range e.queue(forAccessTokens) {
		if key.Algorithm != e.Algorithm {
			e.retire(key, e.now)
			e.note(key, "retired, since tokens.algorithm is "+e.Algorithm)
		}
	}
	if len(e.queue(forAccessTokens)) > 0 {
		return nil
	}
	return e.add(&store.SigningKey{Algorithm: e.Algorithm}, e.now)
}

// maintain rotates the signers that are due, and records a longer life of tokens in the keys that sign.
func (e *edit) maintain() error {
	for _, p := range []purpose{forAccessTokens, forIDTokens} {
		queue := e.queue(p)
		if len(queue) == 1 && e.rotationDue(queue[0]) {
			signer := queue[0]
			e.retire(signer, e.now.Add(e.PublishFor))
			// This leaves TokenTTL out, so that the successor inherits no lifetime that the settings no longer have.
			like := &store.SigningKey{Algorithm: signer.Algorithm, IDTokens: signer.IDTokens}
			if err := e.add(like, signer.SignsUntil); err != nil {
				return err
			}
		}
		for _, key := range queue {
			e.raiseTokenTTL(key)
		}
	}
	return nil
}

func (e *edit) rotationDue(signer *store.SigningKey) bool {
	return e.RotateEvery > 0 && e.now.Sub(signer.SignsFrom) >= e.RotateEvery
}

// raiseTokenTTL records in key that it may sign tokens that last as long as the policy says.
// The key must remember that, because the process that retires it may have other settings.
func (e *edit) raiseTokenTTL(key *store.SigningKey) {
	if key.TokenTTL >= e.TokenTTL {
		return
	}
	key.TokenTTL = e.TokenTTL
	if !key.SignsUntil.IsZero() {
		e.retire(key, key.SignsUntil) // moves its expiry
	}
}

func (e *edit) withdraw(id string) error {
	i := slices.IndexFunc(e.keys, func(key *store.SigningKey) bool { return key.ID == id })
	if i < 0 {
		return fmt.Errorf("%w: %q", ErrNoKey, id)
	}
	key := e.keys[i]
	queue := e.queue(purposeOf(key))
	e.keys = slices.Delete(e.keys, i, i+1)
	e.note(key, "withdrawn")

	position := slices.Index(queue, key)
	switch {
	case position < 0: // a retired key leaves no gap
		return nil
	case position == 0: // the signer
		return e.handOver(queue, e.now)
	default: // a successor, without which the key before it goes on signing
		predecessor := queue[position-1]
		predecessor.SignsUntil = time.Time{}
		predecessor.ExpiresAt = time.Time{}
		return nil
	}
}
