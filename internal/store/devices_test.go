package store

import (
	"errors"
	"time"
)

func (t *db) device(s *Store, name string, until time.Time) *Device {
	t.Helper()
	d := &Device{
		Hash:          name,
		UserCode:      "code of " + name,
		ClientID:      "app",
		Authorization: Authorization{Access: access},
		ExpiresAt:     until,
		Interval:      time.Second,
	}
	t.ok(s.AddDevice(t.Context(), d))
	return d
}

func devicesAreFoundAndSwept(t *db) {
	s, ctx := t.seeded(), t.Context()
	live := t.device(s, "live", future)
	ended := t.device(s, "ended", time.Now().Add(-time.Second).UTC())
	old := t.device(s, "old", past)
	t.is(s.AddDevice(ctx, &Device{Hash: "other", UserCode: live.UserCode, ExpiresAt: future}), ErrExists)
	t.gives(live)(s.WaitingDevice(ctx, live.UserCode))
	t.missing(s.WaitingDevice(ctx, ended.UserCode))

	t.ok(errors.Join(race(func(int) error {
		return s.UpdateDevice(ctx, live.Hash, func(d *Device) { d.Interval += time.Second })
	})...))
	live.Interval += racers * time.Second
	t.ok(s.Sweep(ctx))
	t.gives(live)(s.Device(ctx, live.Hash))
	t.gives(ended)(s.Device(ctx, ended.Hash))
	t.missing(s.Device(ctx, old.Hash))
	t.is(s.AnswerDevice(ctx, old.Hash, nil), ErrNotFound)
}

func oneAnswerWins(t *db) {
	stores, ctx := []*Store{t.seeded(), t.open()}, t.Context()
	s := stores[0]
	approval := func(d *Device, user string) *Code {
		return &Code{Hash: d.CodeHash(), UserID: user, ClientID: d.ClientID, ExpiresAt: future}
	}
	allowed, denied, users := t.device(s, "allowed", future), t.device(s, "denied", future), []string{"al", "bo"}
	if s.AnswerDevice(ctx, allowed.Hash, approval(allowed, "nobody")) == nil {
		t.Fatal("an unknown user answered")
	}
	won := t.winner(race(func(i int) error {
		return stores[i%2].AnswerDevice(ctx, allowed.Hash, approval(allowed, users[i%2]))
	}))
	code, err := s.Code(ctx, allowed.CodeHash())
	t.ok(err)
	t.gives(users[won%2])(code.UserID, nil)
	t.missing(s.WaitingDevice(ctx, allowed.UserCode))

	t.ok(s.AnswerDevice(ctx, denied.Hash, nil))
	t.is(s.AnswerDevice(ctx, denied.Hash, approval(denied, "al")), ErrExists)
	t.missing(s.Code(ctx, denied.CodeHash()))
}
