//go:build unix

package app

import (
	"crypto"
	"crypto/ecdsa"
	"database/sql"
	"fmt"
	"net/http"
	"path/filepath"
	"regexp"
	"syscall"
	"testing"
	"time"
)

const noLimits = "{enabled: false}"

// costliestOfEveryRoute is costliest, and a full form for each route.
func (s *site) costliestOfEveryRoute() []costlyRequest {
	all := s.costliest()
	for _, pattern := range s.routes() {
		request := fixed(http.MethodPost, pathOf(pattern), fullForm)
		all = append(all, costlyRequest{"a full form to " + pattern, "[234]", request})
	}
	return all
}

// processorTime returns what the process spends on run. Other programs' load does not count.
func (s *site) processorTime(run func()) time.Duration {
	var before, after syscall.Rusage
	s.check(syscall.Getrusage(syscall.RUSAGE_SELF, &before))
	run()
	s.check(syscall.Getrusage(syscall.RUSAGE_SELF, &after))
	return time.Duration(after.Utime.Nano() + after.Stime.Nano() - before.Utime.Nano() - before.Stime.Nano())
}

// cost sends d's request, and returns the processor time that it took.
func (s *site) cost(d costlyRequest) time.Duration {
	r := d.request()
	var w *reply
	spent := s.processorTime(func() { w = s.send(r) })
	got := fmt.Sprint(w.Code, " ", w.Header().Get("Location"), w.Body)
	if !regexp.MustCompile(`(?s)^` + d.reply).MatchString(got) {
		s.t.Fatalf("%s: got %.300s, want %s", d.name, got, d.reply)
	}
	return spent
}

func (s *site) database() *sql.DB {
	db, err := sql.Open("sqlite", "file:"+filepath.Join(s.data, "usher.db")+"?_pragma=busy_timeout(30000)")
	s.check(err)
	s.t.Cleanup(func() { s.check(db.Close()) })
	return db
}

// stored returns how many bytes a stranger's rows hold.
func (s *site) stored(db *sql.DB) (size int) {
	s.check(db.QueryRowContext(s.t.Context(), `SELECT COALESCE(SUM(LENGTH(text)), 0) FROM (
		SELECT doc AS text FROM clients UNION ALL SELECT doc FROM devices
		UNION ALL SELECT sealed FROM attempts UNION ALL SELECT name FROM marks)`).Scan(&size))
	return size
}

// The yardstick is the slowest signature check, so that neither a slow machine nor the race detector matters.
func TestNoRequestOfAStrangersCostsMuch(t *testing.T) {
	s := newSite(t, noLimits)
	db := s.database()
	key, _ := s.slowKeys()
	digest := make([]byte, 64)
	signature, err := key.Sign(nil, digest, crypto.SHA512)
	s.check(err)
	least := func(measure func() time.Duration) time.Duration {
		return min(measure(), measure(), measure(), measure(), measure())
	}
	yardstick := least(func() time.Duration {
		return s.processorTime(func() { ecdsa.VerifyASN1(&key.PublicKey, digest, signature) })
	})
	for _, d := range s.costliestOfEveryRoute() {
		before := s.stored(db)
		s.cost(d)
		if grown := s.stored(db) - before; grown > 16<<10 {
			t.Errorf("%s stores %d bytes", d.name, grown)
		}
		if spent := least(func() time.Duration { return s.cost(d) }); spent > 12*yardstick+10*time.Millisecond {
			t.Errorf("%s takes %v, and one signature check %v", d.name, spent, yardstick)
		}
	}
}

// fill brings the tables in which a stranger can add rows to their caps, where making room costs the most.
func (s *site) fill(db *sql.DB) {
	const rows = `WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 10000) `
	for _, insert := range []string{
		`INSERT INTO clients (id, search, doc, expires_at) SELECT i, '', '{}', $1 + i FROM n`,
		`INSERT INTO devices (hash, user_code, doc, expires_at) SELECT i, i, '{}', $1 + i FROM n`,
		`INSERT INTO attempts (hash, sealed, expires_at) SELECT i, '', $1 + i FROM n`,
	} {
		_, err := db.ExecContext(s.t.Context(), rows+insert, time.Now().Add(10*time.Minute).UnixMilli())
		s.check(err)
	}
}

func BenchmarkDearestRequests(b *testing.B) {
	s := newSite(b, noLimits)
	db := s.database()
	s.fill(db)
	for _, d := range s.costliestOfEveryRoute() {
		b.Run(d.name, func(b *testing.B) {
			s := &site{App: s.App, t: b}
			before := s.stored(db)
			s.cost(d)
			grown := s.stored(db) - before
			var spent time.Duration
			for b.Loop() {
				spent += s.cost(d)
			}
			b.ReportMetric(0, "ns/op") // it would include making the request, and waiting for the disk
			b.ReportMetric(spent.Seconds()*1000/float64(b.N), "cpu-ms/op")
			b.ReportMetric(float64(grown), "stored-B/op")
		})
	}
}
