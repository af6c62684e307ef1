package identity

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/identity/provider"
	"github.com/usher-mcp/usher/internal/store"
)

// Asserted is SignIn for the verified claims of an identity assertion, which brings no tokens.
func (a *Accounts) Asserted(
	ctx context.Context, providerName, subject string, claims json.RawMessage,
) (*store.User, error) {
	deadline := time.Now().Add(checkWait)
	for {
		user, err := a.tryAsserted(ctx, providerName, subject, claims)
		if errors.Is(err, provider.ErrRefused) {
			return nil, audit.Note(err, "provider %s, subject %.100q", providerName, subject)
		}
		if !errors.Is(err, store.ErrExists) || time.Now().After(deadline) {
			return user, err
		}
		time.Sleep(checkPoll)
	}
}

// tryAsserted is one attempt of Asserted. Its error wraps store.ErrExists
// if a check, or another assertion, is writing the account.
func (a *Accounts) tryAsserted(
	ctx context.Context, providerName, subject string, claims json.RawMessage,
) (*store.User, error) {
	idp := a.Provider(providerName)
	if idp == nil {
		return nil, errProviderRemoved
	}
	account, err := a.Store.AccountBySubject(ctx, providerName, subject)
	if errors.Is(err, store.ErrNotFound) {
		id, readErr := assertedIdentity(idp, claims, nil)
		if readErr != nil {
			return nil, readErr
		}
		profile, profileErr := a.profile(ctx, providerName, id)
		if profileErr != nil {
			return nil, profileErr
		}
		first := record{Tokens: provider.Tokens{Confirmed: time.Now()}, Claims: id.Lasting()}
		err = a.addUser(ctx, idp, profile, first)
		conflicts := errors.Is(err, store.ErrExists)
		if !conflicts {
			return profile, err
		}
		account, err = a.accountAfterConflict(ctx, profile)
	}
	if err != nil {
		return nil, err
	}
	if !idp.Knows(account.Issuer, account.Subject) {
		return nil, otherIssuerError(providerName)
	}

	// Claims that cannot be read refuse this assertion, but end none of the user's logins.
	id, err := assertedIdentity(idp, claims, a.openRecord(account).Claims)
	if err != nil {
		return nil, err
	}
	profile, err := a.profile(ctx, providerName, id)
	if errors.Is(err, provider.ErrRefused) {
		return nil, a.refuseAccount(ctx, account, err)
	}
	if err != nil {
		return nil, err
	}
	if err := a.recordAssertion(ctx, account, id.Lasting()); err != nil {
		return nil, fmt.Errorf("recording a user's claims: %w", err)
	}
	return a.updateUser(ctx, account.UserID, profile)
}

// assertedIdentity reads an assertion's claims. Where they say nothing, the known ones apply; known may be nil.
func assertedIdentity(idp *provider.Provider, claims, known json.RawMessage) (*provider.Identity, error) {
	id, err := idp.Asserted(claims, known)
	if err != nil {
		return nil, refusal(err.Error())
	}
	return id, nil
}

// recordAssertion records an assertion as a confirmation of its user. It also keeps
// the claims, or a later assertion that says less would bring the old groups back.
func (a *Accounts) recordAssertion(ctx context.Context, account *store.Account, claims json.RawMessage) error {
	rec := a.openRecord(account)
	maxUnconfirmed := a.settingsOf(account.Provider).MaxUnconfirmed
	changed := !bytes.Equal(claims, rec.Claims)
	// A recent confirmation is not renewed, so that most assertions write nothing.
	stale := maxUnconfirmed > 0 && time.Since(rec.Confirmed) > maxUnconfirmed/10
	if !changed && !stale {
		return nil
	}
	err := a.Store.LeaseAccount(ctx, account, time.Now().Add(checkWait))
	if errors.Is(err, store.ErrExists) && !changed && time.Since(rec.Confirmed) < maxUnconfirmed/2 {
		return nil // There is time left to confirm the user, so do not wait for the check that has the lease.
	}
	if err != nil {
		return err
	}
	rec.Claims = claims
	rec.Confirmed = time.Now()
	account.Sealed = a.sealRecord(account.UserID, rec)
	return a.Store.ReleaseAccount(ctx, account)
}
