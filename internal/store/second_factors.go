package store

import (
	"context"
	"database/sql"
	"errors"
	"time"
)

// SecondFactor is a local user's secret for one-time codes.
type SecondFactor struct {
	UserID    string
	ID        string // new whenever the secret or the recovery codes are
	Sealed    string // the secret
	LastStep  int64  // the latest time step whose code was used
	CreatedAt time.Time

	RecoveryCodes int // how many are unused; the store counts them
}

func scanSecondFactor(r *sql.Rows) (*SecondFactor, error) {
	f := new(SecondFactor)
	return f, r.Scan(&f.UserID, &f.ID, &f.Sealed, &f.LastStep, timeColumn{&f.CreatedAt}, &f.RecoveryCodes)
}

// SecondFactor finds a user's second factor.
func (s *Store) SecondFactor(ctx context.Context, userID string) (*SecondFactor, error) {
	return get(ctx, s, scanSecondFactor, `SELECT user_id, id, sealed, last_step, created_at,
		(SELECT COUNT(*) FROM recovery_codes WHERE user_id = $1) FROM second_factors WHERE user_id = $1`, userID)
}

// SecondFactorID returns the id of a user's second factor, or "" if they have none.
func (s *Store) SecondFactorID(ctx context.Context, userID string) (string, error) {
	id, err := get(ctx, s, scanValue[string], `SELECT id FROM second_factors WHERE user_id = $1`, userID)
	if errors.Is(err, ErrNotFound) {
		return "", nil
	}
	return id, err
}

// UsersWithOnlyAPassword lists by name the users who have a password and no second factor.
// With onlyAdmins it leaves out those who lack the Admin flag.
func (s *Store) UsersWithOnlyAPassword(ctx context.Context, onlyAdmins bool) ([]*User, error) {
	// A quote within a JSON string is escaped, so these patterns match only the fields themselves.
	query := selectUser + ` WHERE doc LIKE '%"password_hash":%'`
	if onlyAdmins {
		query += ` AND doc LIKE '%"admin":true%'`
	}
	return list(ctx, s, scanUser, query+` AND NOT EXISTS (SELECT 1 FROM second_factors WHERE user_id = users.id)
		ORDER BY name`)
}

// SetSecondFactor stores f and the digests of its recovery codes, and signs the user's browsers out. f takes the place
// of the factor oldID, which is empty for a user who has none. If that is no longer so, it returns ErrExists.
func (s *Store) SetSecondFactor(ctx context.Context, oldID string, f *SecondFactor, digests []string) error {
	return s.changeSecondFactor(ctx, f.UserID, func(c *conn) error {
		if oldID != "" {
			err := c.execOr(ErrExists, `DELETE FROM second_factors WHERE user_id = $1 AND id = $2`, f.UserID, oldID)
			if err != nil {
				return err
			}
		}
		err := c.execOr(ErrExists, `INSERT INTO second_factors
			(user_id, id, sealed, last_step, attempts, next_attempt_at, created_at)
			VALUES ($1, $2, $3, $4, 0, 0, $5) ON CONFLICT DO NOTHING`,
			f.UserID, f.ID, f.Sealed, f.LastStep, millis(f.CreatedAt))
		if err != nil {
			return err
		}
		return replaceRecoveryCodes(c, f.UserID, digests)
	})
}

// SetRecoveryCodes replaces the recovery codes of the factor oldID, renames it to newID, and signs the user's browsers
// out. It returns ErrExists if the user no longer has that factor.
func (s *Store) SetRecoveryCodes(ctx context.Context, userID, oldID, newID string, digests []string) error {
	return s.changeSecondFactor(ctx, userID, func(c *conn) error {
		err := c.execOr(ErrExists, `UPDATE second_factors SET id = $3 WHERE user_id = $1 AND id = $2`,
			userID, oldID, newID)
		if err != nil {
			return err
		}
		return replaceRecoveryCodes(c, userID, digests)
	})
}

func replaceRecoveryCodes(c *conn, userID string, digests []string) error {
	if err := c.exec(`DELETE FROM recovery_codes WHERE user_id = $1`, userID); err != nil {
		return err
	}
	for _, digest := range digests {
		if err := c.exec(`INSERT INTO recovery_codes (user_id, digest) VALUES ($1, $2)`, userID, digest); err != nil {
			return err
		}
	}
	return nil
}

// DeleteSecondFactor removes the factor id with its recovery codes, and signs the user's browsers out.
// It returns ErrExists if the user no longer has that factor.
func (s *Store) DeleteSecondFactor(ctx context.Context, userID, id string) error {
	return s.changeSecondFactor(ctx, userID, func(c *conn) error {
		return c.execOr(ErrExists, `DELETE FROM second_factors WHERE user_id = $1 AND id = $2`, userID, id)
	})
}

// changeSecondFactor runs edit and deletes the user's sessions, in one transaction.
func (s *Store) changeSecondFactor(ctx context.Context, userID string, edit func(*conn) error) error {
	// No cache holds a factor. The revision's lock only keeps this from deadlocking with the user's deletion.
	return s.changeIf(ctx, func(c *conn) (bool, error) {
		if err := edit(c); err != nil {
			return false, err
		}
		return false, c.exec(`DELETE FROM sessions WHERE user_id = $1`, userID)
	})
}
