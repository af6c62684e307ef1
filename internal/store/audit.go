package store

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"time"

	"github.com/usher-mcp/usher/internal/oauth"
)

// AuditBatch is events that are stored together. One row for many keeps a busy gateway's log cheap.
type AuditBatch struct {
	ID              string
	Lines           string // JSON Lines, oldest first
	First, Last     time.Time
	Anonymous       bool  // anybody could have caused them, so only the latest are kept
	Allowed, Denied int64 // how many tool calls; a batch with any has nothing else
}

func bit(is bool) int {
	if is {
		return 1
	}
	return 0
}

// AddAudit stores batches.
func (s *Store) AddAudit(ctx context.Context, batches ...AuditBatch) error {
	return s.engine.write(ctx, func(c *conn) error {
		for _, b := range batches {
			if err := insertAudit(c, b); err != nil {
				return err
			}
		}
		return nil
	})
}

// insertAudit ignores a batch that it has already, so that a write whose reply was lost can be repeated.
func insertAudit(c *conn, b AuditBatch) error {
	calls := b.Allowed+b.Denied > 0
	n, err := c.count(`INSERT INTO audit (id, calls, anonymous, first_at, lines) VALUES ($1, $2, $3, $4, $5) ON CONFLICT DO NOTHING`,
		b.ID, bit(calls), bit(b.Anonymous), millis(b.First), b.Lines)
	if err != nil || n == 0 || !calls {
		return err
	}
	return c.exec(`INSERT INTO activity (minute, allowed, denied) VALUES ($1, $2, $3)
		ON CONFLICT (minute) DO UPDATE SET allowed = activity.allowed + $2, denied = activity.denied + $3`,
		millis(b.Last.Truncate(time.Minute)), b.Allowed, b.Denied)
}

// AuditFilter selects the batches that may hold an event.
type AuditFilter struct {
	Calls        *bool
	Containing   []string // ASCII text, in any letter case
	Since, Until time.Time
	UpTo, Below  string // ids
}

// Audit lists batches, newest first, with their ID and Lines.
func (s *Store) Audit(ctx context.Context, which AuditFilter, limit int) ([]AuditBatch, error) {
	f := new(filter)
	if which.Calls != nil {
		f.and(`calls = ?`, bit(*which.Calls))
	}
	f.andGiven(`id <= ?`, which.UpTo)
	f.andGiven(`id < ?`, which.Below)
	if !which.Since.IsZero() {
		f.and(`id >= ?`, oauth.FirstIDAt(which.Since))
	}
	if !which.Until.IsZero() {
		f.and(`first_at <= ?`, millis(which.Until))
	}
	for _, text := range which.Containing {
		f.and(`LOWER(lines) LIKE ? ESCAPE '\'`, Page{Search: text}.pattern())
	}
	clause, args := f.clause(`id DESC`, Page{Limit: limit})
	return list(ctx, s, func(r *sql.Rows) (b AuditBatch, err error) {
		err = r.Scan(&b.ID, &b.Lines)
		return b, err
	}, `SELECT id, lines FROM audit`+clause, args...)
}

// Activity is the tool calls of one minute.
type Activity struct {
	Minute          time.Time
	Allowed, Denied int64
}

// Activity lists the minutes since then that had any calls, oldest first.
func (s *Store) Activity(ctx context.Context, since time.Time) ([]Activity, error) {
	return list(ctx, s, func(r *sql.Rows) (a Activity, err error) {
		err = r.Scan(instant{&a.Minute}, &a.Allowed, &a.Denied)
		return a, err
	}, `SELECT minute, allowed, denied FROM activity WHERE minute >= $1 ORDER BY minute`, millis(since))
}

// PruneAudit deletes the events from before then, and the anonymous batches beyond the latest keep.
func (s *Store) PruneAudit(ctx context.Context, before time.Time, keep int) error {
	return errors.Join(
		s.drain(ctx, sweepOf(`DELETE FROM audit`, "audit", "id", `id < $1`), oauth.FirstIDAt(before)),
		s.drain(ctx, sweepOf(`DELETE FROM activity`, "activity", "minute", `minute < $1`), millis(before)),
		s.drain(ctx, fmt.Sprintf(`DELETE FROM audit WHERE id IN (SELECT id FROM audit WHERE anonymous = 1 ORDER BY id DESC LIMIT %d OFFSET $1)`, sweepBatch), keep))
}
