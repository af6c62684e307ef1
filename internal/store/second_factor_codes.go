package store

import (
	"context"
	"database/sql"
	"time"
)

// FactorAttempt is the answer of CountFactorAttempt.
type FactorAttempt struct {
	Allowed bool
	Wait    time.Duration // until the next attempt is allowed, unless this one is right
}

// factorThrottle is how far a user's guesses at a code have got.
type factorThrottle struct {
	attempts      int
	nextAttemptAt time.Time
}

func scanFactorThrottle(r *sql.Rows) (t factorThrottle, err error) {
	err = r.Scan(&t.attempts, timeColumn{&t.nextAttemptAt})
	return t, err
}

// CountFactorAttempt counts a try at a user's code, unless it comes too early. pause gives the time that must pass
// after so many tries in a row. It returns ErrNotFound if the user has no second factor.
func (s *Store) CountFactorAttempt(
	ctx context.Context, userID string, pause func(attempts int) time.Duration,
) (attempt FactorAttempt, err error) {
	err = s.engine.write(ctx, func(c *conn) error {
		throttle, err := queryOne(c, scanFactorThrottle,
			`SELECT attempts, next_attempt_at FROM second_factors WHERE user_id = $1`+c.forUpdate, userID)
		if err != nil {
			return err
		}
		attempt = FactorAttempt{Wait: time.Until(throttle.nextAttemptAt)}
		if attempt.Wait > 0 {
			return nil
		}
		attempts := throttle.attempts + 1
		attempt = FactorAttempt{Allowed: true, Wait: pause(attempts)}
		var nextAttemptAt time.Time // zero without a pause, so that a replica whose clock is behind sees none
		if attempt.Wait > 0 {
			nextAttemptAt = time.Now().Add(attempt.Wait)
		}
		return c.exec(`UPDATE second_factors SET attempts = $2, next_attempt_at = $3 WHERE user_id = $1`,
			userID, attempts, millis(nextAttemptAt))
	})
	return attempt, err
}

// liftFactorThrottle forgets a user's wrong codes.
const liftFactorThrottle = `UPDATE second_factors SET attempts = 0, next_attempt_at = 0 WHERE user_id = $1`

// SpendTimeStep uses up the codes of f as far as step, and lifts the throttle.
// It returns ErrExists if that step or a later one was used before, or if f has been replaced.
func (s *Store) SpendTimeStep(ctx context.Context, f *SecondFactor, step int64) error {
	return s.engine.write(ctx, func(c *conn) error {
		return c.execOr(ErrExists, `UPDATE second_factors SET last_step = $3, attempts = 0, next_attempt_at = 0
			WHERE user_id = $1 AND id = $2 AND last_step < $3`, f.UserID, f.ID, step)
	})
}

// SpendRecoveryCode deletes a recovery code, and lifts the throttle. It succeeds once, and then returns ErrNotFound.
func (s *Store) SpendRecoveryCode(ctx context.Context, userID, digest string) error {
	return s.engine.write(ctx, func(c *conn) error {
		// The factor's row is locked first, as in every other write. A wrong code undoes this with the transaction.
		if err := c.exec(liftFactorThrottle, userID); err != nil {
			return err
		}
		return c.execOr(ErrNotFound, `DELETE FROM recovery_codes WHERE user_id = $1 AND digest = $2`, userID, digest)
	})
}
