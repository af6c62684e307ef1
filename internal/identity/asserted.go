package identity

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/usher-mcp/usher/internal/store"
	"github.com/usher-mcp/usher/internal/upstream"
)

// Asserted is SignIn for the verified claims of an identity assertion, which brings no tokens.
func (a *Accounts) Asserted(ctx context.Context, provider, subject string, claims json.RawMessage) (*store.User, error) {
	for deadline := time.Now().Add(checkWait); ; time.Sleep(checkPoll) {
		// ErrExists: a check, or another assertion, is writing the account.
		if u, err := a.asserted(ctx, provider, subject, claims); !errors.Is(err, store.ErrExists) || time.Now().After(deadline) {
			return u, err
		}
	}
}

func (a *Accounts) asserted(ctx context.Context, provider, subject string, claims json.RawMessage) (*store.User, error) {
	account, err := a.Store.AccountAt(ctx, provider, subject)
	if errors.Is(err, store.ErrNotFound) {
		id, u, failed := a.assertedProfile(ctx, provider, claims, nil)
		if failed != nil {
			return nil, failed
		}
		if err = a.add(ctx, u, record{Claims: id.Lasting()}); !errors.Is(err, store.ErrExists) {
			return u, err
		}
		if account, err = a.Store.AccountAt(ctx, provider, subject); errors.Is(err, store.ErrNotFound) {
			return nil, errNameTaken
		}
	}
	if err != nil {
		return nil, err
	}
	if a.providerOf(account) == nil {
		return nil, otherIssuer(provider)
	}
	last := a.open(account)
	id, profile, err := a.assertedProfile(ctx, provider, claims, last.Claims)
	if id != nil && errors.Is(err, upstream.ErrRefused) {
		return nil, a.turnAway(ctx, account, err)
	} else if err != nil {
		return nil, err
	}
	// What has changed is remembered, or an assertion that says less would bring the old groups back.
	if now := id.Lasting(); !bytes.Equal(now, last.Claims) {
		if err := a.Store.LeaseAccount(ctx, account, time.Now().Add(checkWait)); err != nil {
			return nil, fmt.Errorf("recording a user's claims: %w", err)
		}
		last.Claims = now
		account.Sealed = a.seal(account.UserID, last)
		if err := a.Store.ReleaseAccount(ctx, account); err != nil {
			return nil, fmt.Errorf("recording a user's claims: %w", err)
		}
	}
	return a.update(ctx, account.UserID, profile)
}

// assertedProfile returns no identity if the claims cannot be read.
func (a *Accounts) assertedProfile(ctx context.Context, provider string, claims, known json.RawMessage) (*upstream.Identity, *store.User, error) {
	id, err := a.Providers[provider].Asserted(claims, known)
	if err != nil {
		return nil, nil, refusal(err.Error())
	}
	u, err := a.profile(ctx, provider, id)
	return id, u, err
}
