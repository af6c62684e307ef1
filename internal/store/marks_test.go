package store

import (
	"errors"
	"fmt"
	"time"
)

func onceHappensOnce(t *db) {
	stores, ctx := []*Store{t.open(), t.open()}, t.Context()
	s := stores[0]
	t.gives(time.Time{})(s.MarkedUntil(ctx, "jti"))
	t.winner(race(func(i int) error { return stores[i%2].MarkOnce(ctx, "jti", future) }))
	until, err := s.MarkedUntil(ctx, "jti")
	t.gives(future)(until.UTC(), err)
	t.ok(s.MarkOnce(ctx, "expired", past))
	t.gives(time.Time{})(s.MarkedUntil(ctx, "expired"))

	t.missing(s.Setting(ctx, "salt"))
	won := t.winner(race(func(i int) error { return stores[i%2].InitSetting(ctx, "salt", fmt.Sprint(i)) }))
	t.gives(fmt.Sprint(won))(s.Setting(ctx, "salt"))
}

func throttlesAreShared(t *db) {
	stores, ctx := []*Store{t.open(), t.open()}, t.Context()
	s := stores[0]
	waits := func(throttle Throttle, want time.Duration) {
		t.Helper()
		wait, err := s.ThrottleDelay(ctx, throttle)
		t.gives(want)(wait.Round(time.Hour), err)
	}
	small, large := Throttle{"small", time.Hour, racers}, Throttle{"large", time.Hour, racers + 1}
	waits(small, 0)
	t.ok(s.MarkOnce(ctx, small.Name, past)) // a bucket that filled up long ago holds no more than its burst
	t.ok(errors.Join(race(func(i int) error { return stores[i%2].AddToThrottle(ctx, small, large) })...))
	waits(small, time.Hour)
	waits(large, 0)
	t.ok(s.AddToThrottle(ctx, small, large))
	waits(small, 2*time.Hour)
	waits(large, time.Hour)
}

func sweepTakesOnlyWhatHasExpired(t *db) {
	s, ctx := t.seeded(), t.Context()
	for id, at := range map[string]time.Time{"old": past, "new": future} {
		t.ok(s.AddSession(ctx, Session{id, "al", past, at}))
		t.ok(s.AddCode(ctx, &Code{Hash: id, UserID: "al", ClientID: "app", ExpiresAt: at}))
		t.ok(s.AddClient(ctx, &Client{ID: id, ExpiresAt: at}))
		t.ok(s.MarkOnce(ctx, id, at))
		g := t.login(s, newGrant(id, "al", "app"))
		t.ok(s.RotateRefreshToken(ctx, g, spend(g, at, "sealed"), newToken(g, "2")))
	}
	t.missing(s.Code(ctx, "old"))
	t.login(s, &Grant{ID: "expired", UserID: "al", ClientID: "app", ExpiresAt: past})
	t.ok(s.UpdateSigningKeys(ctx, func([]*SigningKey) ([]*SigningKey, error) {
		return []*SigningKey{{ID: "old", ExpiresAt: past}, {ID: "new", ExpiresAt: future}, {ID: "current"}}, nil
	}))
	t.ok(s.engine.write(ctx, func(c *conn) error {
		return c.exec(`WITH RECURSIVE n (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < $1)
			INSERT INTO marks (name, expires_at) SELECT 'more than a batch ' || i, 1 FROM n`, sweepBatch+1)
	}))

	t.ok(s.Sweep(ctx))
	for table, left := range map[string]int{
		"sessions": 1, "codes": 4, "clients": 3, "marks": 1, "grants": 2, "refresh_tokens": 4, "signing_keys": 2,
	} {
		t.rows(s, table, left)
	}
	t.gives(spend(&Grant{ID: "old"}, past, ""))(refreshToken(ctx, s, "old"))
	t.gives(spend(&Grant{ID: "new"}, future, "sealed"))(refreshToken(ctx, s, "new"))
}

// revises wants change to succeed, and caches to learn of it.
func (t *db) revises(s *Store, change func() error) {
	t.Helper()
	before, err := s.Revision(t.Context())
	t.ok(errors.Join(err, change()))
	after, err := s.Revision(t.Context())
	t.gives(true)(after > before, err)
}

func machineTokensAreWithdrawn(t *db) {
	s, ctx := t.seeded(), t.Context()
	t.revises(s, func() error { return s.MarkRevoked(ctx, "one", future) })
	t.is(s.MarkRevoked(ctx, "one", future), ErrExists)
	until, err := s.MarkedUntil(ctx, "one")
	t.gives(future)(until.UTC(), err)

	for _, which := range []GrantFilter{
		{UserID: "al", ClientID: "app"}, {ClientID: "cli"}, {ClientID: "unknown"}, {ClientID: "app"},
	} {
		t.revises(s, func() error { _, err := s.RevokeGrants(ctx, which); return err })
		app, err := s.Client(ctx, "app")
		t.ok(err)
		t.gives(which == GrantFilter{ClientID: "app"})(app.Epoch != "", nil)
	}
}
