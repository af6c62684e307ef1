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

// Keys form two lines: one for ID tokens, one for everything else. A line has one
// signer, at most one successor that is published ahead, and retired keys that only verify.

// margin keeps a retired key a little past its last token, for clocks that differ.
const margin = time.Minute

// ErrNoKey means that no key in force has the id.
var ErrNoKey = errors.New("there is no such key")

var errRaced = errors.New("another process changed the signing keys meanwhile; try again")

func retired(k *store.SigningKey, now time.Time) bool {
	return !k.SignsUntil.IsZero() && !k.SignsUntil.After(now)
}

// byTurn orders keys by when they stop signing. It ignores SignsFrom, so that
// a line has a signer even by a clock that is behind.
func byTurn(a, b *store.SigningKey) int {
	if a.SignsUntil.IsZero() != b.SignsUntil.IsZero() {
		return b.SignsUntil.Compare(a.SignsUntil) // zero is last
	}
	return a.SignsUntil.Compare(b.SignsUntil)
}

// Maintain gives a successor to each signer that is due. Of replicas that call it together, one does.
func (r *Ring) Maintain(ctx context.Context) error { return r.update(ctx, (*edit).maintain) }

// Rotate gives each signer a successor of its algorithm, which signs after wait.
// A successor that is there already stays, and signs no later than that.
func (r *Ring) Rotate(ctx context.Context, wait time.Duration) error {
	return r.update(ctx, func(e *edit) error {
		return errors.Join(e.succeed(e.line(false), e.now.Add(wait)), e.succeed(e.line(true), e.now.Add(wait)))
	})
}

// Withdraw deletes keys, so that nothing that they signed holds. A signer is replaced at once.
func (r *Ring) Withdraw(ctx context.Context, ids ...string) error {
	return r.update(ctx, func(e *edit) error {
		for _, id := range slices.Compact(slices.Sorted(slices.Values(ids))) {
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
	notes  []string
}

// update stores what change makes of the keys, unless another process was first; then it
// begins again. An RSA key is too slow to make while a transaction holds other writers up.
func (r *Ring) update(ctx context.Context, change func(*edit) error) error {
	for range 8 {
		if _, err := r.keys(ctx); err != nil {
			return err // a key that does not open is never replaced
		}
		before, err := r.store.SigningKeys(ctx)
		if err != nil {
			return err
		}
		e := &edit{Policy: r.policy, sealer: r.sealer, now: time.Now().UTC()}
		for _, k := range before {
			e.keys = append(e.keys, new(*k))
		}
		if err := change(e); err != nil || reflect.DeepEqual(e.keys, before) {
			return err
		}
		err = r.store.UpdateSigningKeys(ctx, func(stored []*store.SigningKey) ([]*store.SigningKey, error) {
			if !reflect.DeepEqual(stored, before) {
				return nil, errRaced
			}
			return e.keys, nil
		})
		if errors.Is(err, errRaced) {
			continue
		}
		if err == nil && e.Changed != nil && len(before) > 0 { // the first key of all is no change
			for _, note := range e.notes {
				e.Changed(ctx, note)
			}
		}
		return err
	}
	return errRaced
}

// line returns the signer, and then its successor if it has one.
func (e *edit) line(idTokens bool) []*store.SigningKey {
	line := slices.DeleteFunc(slices.Clone(e.keys), func(k *store.SigningKey) bool { return k.IDTokens != idTokens || retired(k, e.now) })
	slices.SortStableFunc(line, byTurn)
	return line
}

// add makes a key with the algorithm and the job of like.
func (e *edit) add(like *store.SigningKey, from time.Time) error {
	k, err := generate(e.sealer, like.Algorithm, from)
	if err != nil {
		return err
	}
	k.IDTokens, k.TokenTTL = like.IDTokens, max(like.TokenTTL, e.TokenTTL)
	e.keys = append(e.keys, k)
	e.note(k, "added; it signs from "+from.Format(time.RFC3339))
	return nil
}

func (e *edit) note(k *store.SigningKey, what string) {
	e.notes = append(e.notes, fmt.Sprintf("%s key %s %s", k.Algorithm, k.ID, what))
}

func (e *edit) retire(k *store.SigningKey, at time.Time) {
	k.SignsUntil, k.ExpiresAt = at, at.Add(max(k.TokenTTL, e.TokenTTL)+margin)
}

// succeed has the signer of line hand over by then.
func (e *edit) succeed(line []*store.SigningKey, at time.Time) error {
	switch {
	case len(line) == 1:
		e.retire(line[0], at)
		return e.add(line[0], at)
	case len(line) > 1 && at.Before(line[1].SignsFrom):
		e.retire(line[0], at)
		line[1].SignsFrom = at
		e.note(line[1], "brought forward; it signs from "+at.Format(time.RFC3339))
	}
	return nil
}

// adopt puts the policy's algorithm in force now.
func (e *edit) adopt() error {
	for _, k := range e.line(false) {
		if k.Algorithm != e.Algorithm {
			e.retire(k, e.now)
			e.note(k, "retired, since tokens.algorithm is "+e.Algorithm)
		}
	}
	if len(e.line(false)) > 0 {
		return nil
	}
	return e.add(&store.SigningKey{Algorithm: e.Algorithm}, e.now)
}

func (e *edit) maintain() error {
	for _, line := range [][]*store.SigningKey{e.line(false), e.line(true)} {
		if len(line) == 1 && e.RotateEvery > 0 && e.now.Sub(line[0].SignsFrom) >= e.RotateEvery {
			e.retire(line[0], e.now.Add(e.PublishFor))
			// The successor does not inherit a lifetime that the settings no longer have.
			if err := e.add(&store.SigningKey{Algorithm: line[0].Algorithm, IDTokens: line[0].IDTokens}, line[0].SignsUntil); err != nil {
				return err
			}
		}
		// The key remembers, because whoever retires it may have other settings.
		for _, k := range line {
			if k.TokenTTL < e.TokenTTL {
				if k.TokenTTL = e.TokenTTL; !k.SignsUntil.IsZero() {
					e.retire(k, k.SignsUntil)
				}
			}
		}
	}
	return nil
}

func (e *edit) withdraw(id string) error {
	i := slices.IndexFunc(e.keys, func(k *store.SigningKey) bool { return k.ID == id })
	if i < 0 {
		return fmt.Errorf("%w: %q", ErrNoKey, id)
	}
	k := e.keys[i]
	line := e.line(k.IDTokens)
	e.keys = slices.Delete(e.keys, i, i+1)
	e.note(k, "withdrawn")
	switch turn := slices.Index(line, k); {
	case turn == 0:
		return e.succeed(line, e.now)
	case turn > 0:
		line[turn-1].SignsUntil, line[turn-1].ExpiresAt = time.Time{}, time.Time{}
	}
	return nil
}

// Info describes a key, without its secret.
type Info struct {
	ID         string    `json:"id"`
	Algorithm  string    `json:"algorithm"`
	Signs      string    `json:"signs"` // access_tokens or id_tokens
	State      string    `json:"state"` // next, signing or retired
	SignsFrom  time.Time `json:"signs_from"`
	SignsUntil time.Time `json:"signs_until,omitzero"`
	ExpiresAt  time.Time `json:"expires_at,omitzero"`
}

// List describes the keys that are published, oldest first. It needs no master key.
func List(ctx context.Context, st *store.Store) ([]Info, error) {
	stored, err := st.SigningKeys(ctx)
	e, infos := &edit{now: time.Now(), keys: stored}, []Info{}
	for _, k := range stored {
		info := Info{k.ID, k.Algorithm, "access_tokens", "next", k.SignsFrom, k.SignsUntil, k.ExpiresAt.UTC()}
		if k.IDTokens {
			info.Signs = "id_tokens"
		}
		if retired(k, e.now) {
			info.State = "retired"
		} else if e.line(k.IDTokens)[0] == k {
			info.State = "signing"
		}
		infos = append(infos, info)
	}
	slices.SortStableFunc(infos, func(a, b Info) int { return a.SignsFrom.Compare(b.SignsFrom) })
	return infos, err
}
