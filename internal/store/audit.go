package store

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/usher-mcp/usher/internal/oauth"
)

// AuditBatch is events that are stored together. One row for many keeps a busy gateway's log cheap.
type AuditBatch struct {
	ID              string
	Lines           string // JSON Lines, oldest first
	First, Last     time.Time
	Anonymous       bool  // anybody could have caused them, so only the latest are kept
	Calls           bool  // they are requests at the gateway; such a batch has nothing else
	Allowed, Denied int64 // how many of them are tool calls
	Replaces        bool  // Lines takes the place of those of the batch with this ID, if that is still there

	// Usage is added to the stored sums, at the time Last, unless the batch changes nothing.
	Usage map[ToolKey]*Usage
}

// AddAudit stores batches.
func (s *Store) AddAudit(ctx context.Context, batches ...AuditBatch) error {
	return s.engine.write(ctx, func(c *conn) error {
		usage := usageSums{}
		for _, b := range batches {
			changed, err := writeAudit(c, b)
			if err != nil {
				return err
			}
			if changed {
				usage.add(b)
			}
		}
		return usage.write(c)
	})
}

// writeAudit ignores a batch that it has already, so that a write whose reply was lost can be repeated.
func writeAudit(c *conn, b AuditBatch) (changed bool, err error) {
	if b.Replaces {
		updated, err := c.execCount(`UPDATE audit SET lines = $2 WHERE id = $1 AND lines <> $2`, b.ID, b.Lines)
		return updated > 0, err
	}
	hasCalls := b.Allowed+b.Denied > 0
	inserted, err := c.execCount(`INSERT INTO audit (id, calls, anonymous, first_at, lines)
		VALUES ($1, $2, $3, $4, $5) ON CONFLICT DO NOTHING`,
		b.ID, boolColumn(b.Calls || hasCalls), boolColumn(b.Anonymous), millis(b.First), b.Lines)
	if err != nil || inserted == 0 || !hasCalls {
		return inserted > 0, err
	}
	return true, c.exec(`INSERT INTO activity (minute, allowed, denied) VALUES ($1, $2, $3)
		ON CONFLICT (minute) DO UPDATE SET allowed = activity.allowed + $2, denied = activity.denied + $3`,
		millis(b.Last.Truncate(time.Minute)), b.Allowed, b.Denied)
}

// AuditFilter selects the batches that may hold an event.
type AuditFilter struct {
	Calls        *bool    // if set, whether the batches are those of requests at the gateway
	Containing   []string // ASCII text, in any letter case
	Since, Until time.Time
	UpTo, Below  string // ids: the highest to include, and the lowest to leave out
}

func scanAuditBatch(r *sql.Rows) (b AuditBatch, err error) {
	err = r.Scan(&b.ID, &b.Lines)
	return b, err
}

// Audit lists batches, newest first, with their ID and Lines.
func (s *Store) Audit(ctx context.Context, which AuditFilter, limit int) ([]AuditBatch, error) {
	f := new(filter)
	if which.Calls != nil {
		f.and(`calls = ?`, boolColumn(*which.Calls))
	}
	f.andIfSet(`id <= ?`, which.UpTo)
	f.andIfSet(`id < ?`, which.Below)
	if !which.Since.IsZero() {
		f.and(`id >= ?`, oauth.FirstIDAt(which.Since))
	}
	if !which.Until.IsZero() {
		f.and(`first_at <= ?`, millis(which.Until))
	}
	for _, text := range which.Containing {
		f.and(`LOWER(lines) LIKE ? ESCAPE '\'`, likeContaining(strings.ToLower(text)))
	}
	clause, args := f.pageClause(`id DESC`, Page{Limit: limit})
	return list(ctx, s, scanAuditBatch, `SELECT id, lines FROM audit`+clause, args...)
}

// Activity is the tool calls of one minute.
type Activity struct {
	Minute          time.Time
	Allowed, Denied int64
}

func scanActivity(r *sql.Rows) (a Activity, err error) {
	err = r.Scan(timeColumn{&a.Minute}, &a.Allowed, &a.Denied)
	return a, err
}

// Activity lists the minutes since then that had any calls, oldest first.
func (s *Store) Activity(ctx context.Context, since time.Time) ([]Activity, error) {
	const query = `SELECT minute, allowed, denied FROM activity WHERE minute >= $1 ORDER BY minute`
	return list(ctx, s, scanActivity, query, millis(since))
}

// PruneAudit deletes the events from before then, and the anonymous batches beyond the latest keep.
func (s *Store) PruneAudit(ctx context.Context, before time.Time, keep int) error {
	oldEvents := batchOf(`DELETE FROM audit`, "audit", "id", `id < $1`)
	oldActivity := batchOf(`DELETE FROM activity`, "activity", "minute", `minute < $1`)
	surplusAnonymous := fmt.Sprintf(`DELETE FROM audit WHERE id IN
		(SELECT id FROM audit WHERE anonymous = 1 ORDER BY id DESC LIMIT %d OFFSET $1)`, sweepBatch)
	return errors.Join(
		s.drain(ctx, oldEvents, oauth.FirstIDAt(before)),
		s.drain(ctx, oldActivity, millis(before)),
		s.drain(ctx, surplusAnonymous, keep),
	)
}
