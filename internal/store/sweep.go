package store

import (
	"context"
	"fmt"
)

// sweepBatch keeps each transaction of a sweep short, so that requests get their turn.
const sweepBatch = 500

// sweeps are the statements of a Sweep. In each, $1 is the present time.
var sweeps = []string{
	batchOf(`UPDATE refresh_tokens SET successor = ''`, "refresh_tokens", "id",
		`successor <> '' AND grace_until <= $1`),
	deleteExpired("codes", "hash"),
	deleteExpired("sessions", "hash"),
	deleteExpired("marks", "name"),
	deleteExpired("attempts", "hash"),
	deleteExpired("devices", "hash"),
	deleteExpired("approvals", "id"),
	deleteExpired("withheld_tools", "id"),
	deleteExpired("merge_sessions", "id"),
	deleteExpired("processes", "id"),
	deleteExpired("process_requests", "id"),
	deleteExpired("grants", "id"),
	deleteExpired("personal_tokens", "id"),
	deleteExpired("clients", "id"),
	deleteExpired("signing_keys", "id"),
}

func deleteExpired(table, key string) string {
	return batchOf(`DELETE FROM `+table, table, key, `expires_at > 0 AND expires_at <= $1`)
}

// batchOf returns a statement that applies action to at most sweepBatch rows that meet condition.
// It states the condition twice, so that PostgreSQL spares a row that was renewed meanwhile.
func batchOf(action, table, key, condition string) string {
	batch := fmt.Sprintf(`SELECT %s FROM %s WHERE %s LIMIT %d`, key, table, condition, sweepBatch)
	return fmt.Sprintf(`%s WHERE %s AND %s IN (%s)`, action, condition, key, batch)
}

// Sweep deletes what has expired, and erases the successors of refresh tokens
// whose grace has ended. No check depends on it having run.
// It also finds out whether the database is Writable.
func (s *Store) Sweep(ctx context.Context) error {
	err := s.sweep(ctx)
	s.failing.Store(err != nil)
	return err
}

func (s *Store) sweep(ctx context.Context) error {
	for _, query := range sweeps {
		if err := s.drain(ctx, query, nowMillis()); err != nil {
			return err
		}
	}
	return s.probeWrite(ctx)
}

// drain repeats query until it changes fewer than sweepBatch rows. If ctx ends, it stops without an error.
func (s *Store) drain(ctx context.Context, query string, arg any) error {
	for ctx.Err() == nil {
		var changed int64
		err := s.engine.write(ctx, func(c *conn) (err error) {
			changed, err = c.execCount(query, arg)
			return err
		})
		if err != nil || changed != sweepBatch {
			return err
		}
	}
	return nil
}
