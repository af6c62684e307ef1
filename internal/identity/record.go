package identity

import (
	"encoding/json"
	"time"

	"github.com/usher-mcp/usher/internal/identity/provider"
	"github.com/usher-mcp/usher/internal/store"
)

// record is what an account keeps sealed, as JSON. An account without
// one has been refused, and stays so until its user signs in again.
type record struct {
	provider.Tokens
	// Claims are what the provider last said, which an identity assertion need not repeat.
	Claims json.RawMessage `json:"claims,omitempty"`
	// SignedIn is the time of the last sign-in. It is zero once the tokens have been used for a check.
	SignedIn time.Time `json:"signed_in,omitzero"`
}

func (a *Accounts) sealRecord(userID string, rec record) string {
	plain, _ := json.Marshal(rec) // Strings and times always encode.
	return a.Sealer.Seal(plain, userID)
}

// openRecord returns account's record, or the zero record if it has none that opens.
func (a *Accounts) openRecord(account *store.Account) record {
	plain, err := a.Sealer.Open(account.Sealed, account.UserID)
	if err != nil {
		return record{}
	}
	var rec record
	_ = json.Unmarshal(plain, &rec) // sealRecord wrote it.
	return rec
}
