package store

import (
	"fmt"
	"strings"
	"time"

	"github.com/usher-mcp/usher/internal/oauth"
)

func init() {
	suite["AuditIsFilteredAndPaged"] = auditIsFilteredAndPaged
	suite["ActivityCountsEachBatchOnce"] = activityCountsEachBatchOnce
	suite["AuditIsPrunedByAgeAndNumber"] = auditIsPruned
}

func minute(n int) time.Time { return past.Truncate(time.Minute).Add(time.Duration(n) * time.Minute) }

func batchAt(n int, lines string) AuditBatch {
	return AuditBatch{ID: oauth.NewIDAt(minute(n)), Lines: lines, First: minute(n), Last: minute(n)}
}

// audits checks the first letter of each batch that matches.
func (t *db) audits(s *Store, which AuditFilter, limit int, want string) {
	t.Helper()
	batches, err := s.Audit(t.Context(), which, limit)
	var got strings.Builder
	for _, b := range batches {
		got.WriteByte(b.Lines[0])
	}
	t.gives(want)(got.String(), err)
}

func auditIsFilteredAndPaged(t *db) {
	s := t.open()
	a, b, c := batchAt(0, `a 100% Sure\`), batchAt(1, "b 100 sure"), batchAt(3, "c é")
	c.First, c.Denied = minute(2), 1
	t.ok(s.AddAudit(t.Context(), b, c, a))
	t.audits(s, AuditFilter{}, 2, "cb")
	t.audits(s, AuditFilter{Calls: new(true)}, 9, "c")
	t.audits(s, AuditFilter{Calls: new(false)}, 9, "ba")
	t.audits(s, AuditFilter{UpTo: b.ID}, 9, "ba")
	t.audits(s, AuditFilter{Below: b.ID}, 9, "a")
	t.audits(s, AuditFilter{Since: minute(1)}, 9, "cb")
	t.audits(s, AuditFilter{Until: minute(1)}, 9, "ba")
	t.audits(s, AuditFilter{Since: minute(2), Until: minute(2)}, 9, "c")
	t.audits(s, AuditFilter{Containing: []string{"sURE"}}, 9, "ba")
	t.audits(s, AuditFilter{Containing: []string{"sure", "0%", `\`}}, 9, "a")
	t.audits(s, AuditFilter{Containing: []string{"1_0"}}, 9, "")
	_, err := s.Audit(t.Context(), AuditFilter{UpTo: "\x00\xff"}, 9) // a page's key comes from a URL
	t.ok(err)
}

func activityCountsEachBatchOnce(t *db) {
	stores, ctx := []*Store{t.open(), t.open()}, t.Context()
	repeated := batchAt(1, "r")
	repeated.Allowed = 5
	for _, err := range race(func(i int) error {
		own := batchAt(0, "o")
		own.Allowed, own.Denied = 2, 1
		return stores[i%2].AddAudit(ctx, own, repeated, batchAt(2, "no calls"))
	}) {
		t.ok(err)
	}
	counts := func(since time.Time) (text string, err error) {
		all, err := stores[0].Activity(ctx, since)
		for _, a := range all {
			text += fmt.Sprintf("%v:%d/%d ", a.Minute.Sub(minute(0)), a.Allowed, a.Denied)
		}
		return text, err
	}
	t.gives(fmt.Sprintf("0s:%d/%d 1m0s:5/0 ", 2*racers, racers))(counts(minute(0)))
	t.gives("1m0s:5/0 ")(counts(minute(1)))
}

func auditIsPruned(t *db) {
	s, ctx := t.open(), t.Context()
	for i, letter := range "abcdef" {
		b := batchAt(i, string(letter))
		if b.Anonymous = i >= 2; i < 2 {
			b.Allowed = 1
		}
		t.ok(s.AddAudit(ctx, b))
	}
	t.ok(s.PruneAudit(ctx, minute(1), 2))
	t.audits(s, AuditFilter{}, 9, "feb")
	t.rows(s, "activity", 1)
}
