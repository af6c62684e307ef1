package identity

import (
	"encoding/json"
	"time"

	"github.com/usher-mcp/usher/internal/identity/provider"
	"github.com/usher-mcp/usher/internal/store"
)

// record is what an account keeps sealed. An account without one has been
// refused, and stays so until its user signs in again.
type record struct {
	provider.Tokens
	Claims   json.RawMessage `json:"claims,omitempty"`   // what the provider last said, which an identity assertion need not repeat
	SignedIn time.Time       `json:"signed_in,omitzero"` // zero once the tokens have been used for a check
}

func (a *Accounts) seal(userID string, r record) string {
	plain, _ := json.Marshal(r) // strings and times
	return a.Sealer.Seal(plain, userID)
}

func (a *Accounts) open(account *store.Account) (r record) {
	if plain, err := a.Sealer.Open(account.Sealed, account.UserID); err == nil {
		_ = json.Unmarshal(plain, &r) // seal wrote it
	}
	return r
}
