package store

import (
	"context"
	"database/sql"
	"time"
)

// Account ties a user to their identity at a provider.
type Account struct {
	UserID, Provider, Subject, Issuer string

	Sealed  string // the provider's tokens
	Version int64  // rises at each sign-in, and at the end of each lease
}

const selectAccount = `SELECT user_id, provider, subject, issuer, sealed, version FROM accounts`

func scanAccount(r *sql.Rows) (*Account, error) {
	a := new(Account)
	return a, r.Scan(&a.UserID, &a.Provider, &a.Subject, &a.Issuer, &a.Sealed, &a.Version)
}

// Account finds a user's account.
func (s *Store) Account(ctx context.Context, userID string) (*Account, error) {
	return get(ctx, s, scanAccount, selectAccount+` WHERE user_id = $1`, userID)
}

// AccountBySubject finds an account by what the provider calls it.
func (s *Store) AccountBySubject(ctx context.Context, provider, subject string) (*Account, error) {
	return get(ctx, s, scanAccount, selectAccount+` WHERE provider = $1 AND subject = $2`, provider, subject)
}

// AddAccount creates u with its account. It returns ErrExists if the name or the account is taken.
func (s *Store) AddAccount(ctx context.Context, u *User, a *Account) error {
	return s.engine.write(ctx, func(c *conn) error {
		if err := insertUser(c, u); err != nil {
			return err
		}
		return c.execOr(ErrExists, `INSERT INTO accounts
			(user_id, provider, subject, issuer, sealed, version, leased_until) VALUES ($1, $2, $3, $4, $5, 0, 0)
			ON CONFLICT DO NOTHING`, u.ID, a.Provider, a.Subject, a.Issuer, a.Sealed)
	})
}

// SetAccountTokens stores the tokens of a new sign-in. The holder of a lease can then no longer store its own.
func (s *Store) SetAccountTokens(ctx context.Context, userID, sealed string) error {
	return s.engine.write(ctx, func(c *conn) error {
		return c.execOr(ErrNotFound, `UPDATE accounts SET sealed = $2, version = version + 1, leased_until = 0
			WHERE user_id = $1`, userID, sealed)
	})
}

// LeaseAccount makes the caller the only one to use a's tokens, which may work only once.
// It returns ErrExists if another has the lease, or if a is out of date.
func (s *Store) LeaseAccount(ctx context.Context, a *Account, until time.Time) error {
	return s.engine.write(ctx, func(c *conn) error {
		return c.execOr(ErrExists, `UPDATE accounts SET leased_until = $3
			WHERE user_id = $1 AND version = $2 AND leased_until < $4`,
			a.UserID, a.Version, millis(until), nowMillis())
	})
}

// ReleaseAccount ends a lease and stores a's tokens. It returns ErrExists if a sign-in came between.
func (s *Store) ReleaseAccount(ctx context.Context, a *Account) error {
	return s.engine.write(ctx, func(c *conn) error {
		return c.execOr(ErrExists, `UPDATE accounts SET sealed = $3, version = version + 1, leased_until = 0
			WHERE user_id = $1 AND version = $2`, a.UserID, a.Version, a.Sealed)
	})
}
