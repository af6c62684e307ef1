package identity

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/usher-mcp/usher/internal/identity/provider"
	"github.com/usher-mcp/usher/internal/store"
)

// Asserted is SignIn for the verified claims of an identity assertion, which brings no tokens.
func (a *Accounts) Asserted(ctx context.Context, providerName, subject string, claims json.RawMessage) (*store.User, error) {
	for deadline := time.Now().Add(checkWait); ; time.Sleep(checkPoll) {
		// ErrExists: a check, or another assertion, is writing the account.
		if u, err := a.asserted(ctx, providerName, subject, claims); !errors.Is(err, store.ErrExists) || time.Now().After(deadline) {
			return u, err
		}
	}
}

func (a *Accounts) asserted(ctx context.Context, providerName, subject string, claims json.RawMessage) (*store.User, error) {
	account, err := a.Store.AccountBySubject(ctx, providerName, subject)
	if errors.Is(err, store.ErrNotFound) {
		id, u, failed := a.assertedProfile(ctx, providerName, claims, nil)
		if failed != nil {
			return nil, failed
		}
		first := record{Tokens: provider.Tokens{Confirmed: time.Now()}, Claims: id.Lasting()}
		if err = a.add(ctx, u, first); !errors.Is(err, store.ErrExists) {
			return u, err
		}
		if account, err = a.Store.AccountBySubject(ctx, providerName, subject); errors.Is(err, store.ErrNotFound) {
			return nil, errNameTaken
		}
	}
	if err != nil {
		return nil, err
	}
	if a.providerOf(account) == nil {
		return nil, otherIssuer(providerName)
	}
	last := a.open(account)
	id, profile, err := a.assertedProfile(ctx, providerName, claims, last.Claims)
	if id != nil && errors.Is(err, provider.ErrRefused) {
		return nil, a.turnAway(ctx, account, err)
	} else if err != nil {
		return nil, err
	}
	if err := a.remember(ctx, account, id.Lasting()); err != nil {
		return nil, fmt.Errorf("recording a user's claims: %w", err)
	}
	return a.update(ctx, account.UserID, profile)
}

// remember records an assertion as a confirmation of its user. It also keeps the
// claims, or an assertion that says less would bring the old groups back.
func (a *Accounts) remember(ctx context.Context, account *store.Account, claims json.RawMessage) error {
	r, limit := a.open(account), a.Settings[account.Provider].MaxUnconfirmed
	changed := !bytes.Equal(claims, r.Claims)
	stale := limit > 0 && time.Since(r.Confirmed) > limit/10 // so that most assertions write nothing
	if !changed && !stale {
		return nil
	}
	err := a.Store.LeaseAccount(ctx, account, time.Now().Add(checkWait))
	if errors.Is(err, store.ErrExists) && !changed && time.Since(r.Confirmed) < limit/2 {
		return nil // there is time left, so do not wait for a check that is under way
	}
	if err != nil {
		return err
	}
	r.Claims, r.Confirmed = claims, time.Now()
	account.Sealed = a.seal(account.UserID, r)
	return a.Store.ReleaseAccount(ctx, account)
}

// assertedProfile returns no identity if the claims cannot be read.
func (a *Accounts) assertedProfile(ctx context.Context, providerName string, claims, known json.RawMessage) (*provider.Identity, *store.User, error) {
	id, err := a.Providers[providerName].Asserted(claims, known)
	if err != nil {
		return nil, nil, refusal(err.Error())
	}
	u, err := a.profile(ctx, providerName, id)
	return id, u, err
}
