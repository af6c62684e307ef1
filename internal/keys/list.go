package keys

import (
	"context"
	"slices"
	"time"

	"github.com/usher-mcp/usher/internal/store"
)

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
	now := time.Now()
	infos := []Info{} // not nil, so that its JSON is a list
	for _, key := range stored {
		info := Info{
			ID:         key.ID,
			Algorithm:  key.Algorithm,
			Signs:      "access_tokens",
			State:      stateOf(key, stored, now),
			SignsFrom:  key.SignsFrom,
			SignsUntil: key.SignsUntil,
			ExpiresAt:  key.ExpiresAt.UTC(),
		}
		if key.IDTokens {
			info.Signs = "id_tokens"
		}
		infos = append(infos, info)
	}
	slices.SortStableFunc(infos, func(a, b Info) int { return a.SignsFrom.Compare(b.SignsFrom) })
	return infos, err
}

// stateOf returns the Info.State of key, which is one of all.
func stateOf(key *store.SigningKey, all []*store.SigningKey, now time.Time) string {
	if isRetired(key, now) {
		return "retired"
	}
	if signingQueue(all, purposeOf(key), now)[0] == key {
		return "signing"
	}
	return "next"
}
