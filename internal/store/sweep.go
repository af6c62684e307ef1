package store

import (
	"context"
	"fmt"
)

// sweepBatch keeps each transaction of a sweep short, so that requests get their turn.
const sweepBatch = 500

var sweeps = []string{
	sweepOf(`UPDATE refresh_tokens SET successor = ''`, "refresh_tokens", "id", `successor <> '' AND grace_until <= $1`),
	expiry("codes", "hash"),
	expiry("sessions", "hash"),
	expiry("marks", "name"),
	expiry("attempts", "hash"),
	expiry("devices", "hash"),
	expiry("grants", "id"),
	expiry("clients", "id"),
	expiry("signing_keys", "id"),
}

func expiry(table, key string) string {
	return sweepOf(`DELETE FROM `+table, table, key, `expires_at > 0 AND expires_at <= $1`)
}

// sweepOf states the condition twice, so that PostgreSQL spares a row that was renewed meanwhile.
func sweepOf(action, table, key, condition string) string {
	return fmt.Sprintf(`%s WHERE %[4]s AND %[3]s IN (SELECT %[3]s FROM %[2]s WHERE %[4]s LIMIT %[5]d)`, action, table, key, condition, sweepBatch)
}

// Sweep deletes what has expired, and erases the successors of refresh tokens
// whose grace has ended. No check depends on it having run.
// It also finds out whether the database is Writable.
func (s *Store) Sweep(ctx context.Context) error {
	err := s.sweep(ctx)
	if err == nil {
		err = s.probe(ctx)
	}
	s.failing.Store(err != nil)
	return err
}

func (s *Store) sweep(ctx context.Context) error {
	for _, query := range sweeps {
		if err := s.drain(ctx, query, now()); err != nil {
			return err
		}
	}
	return nil
}

// drain repeats query until it changes fewer than sweepBatch rows.
func (s *Store) drain(ctx context.Context, query string, arg any) (err error) {
	for n := int64(sweepBatch); n == sweepBatch && err == nil && ctx.Err() == nil; {
		err = s.engine.write(ctx, func(c *conn) (err error) {
			n, err = c.count(query, arg)
			return err
		})
	}
	return err
}
