package store

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"time"
)

const rounds = 5

func oneRedemptionWins(t *db) {
	stores, ctx := []*Store{t.seeded(), t.open()}, t.Context()
	s := stores[0]
	for round := range rounds {
		code := t.code(s, "al", "app")
		t.gives(code)(s.Code(ctx, code.Hash))
		grant := func(i int) *Grant { return newGrant(fmt.Sprint(round, "-", i), "al", "app") }
		won := grant(t.winner(race(func(i int) error {
			return stores[i%2].RedeemCode(ctx, code.Hash, grant(i), newToken(grant(i), ""))
		})))
		code.GrantID = won.ID
		t.gives(code)(s.Code(ctx, code.Hash))
		t.gives(won)(s.Grant(ctx, won.ID))
		t.gives(newToken(won, ""))(refreshToken(ctx, s, won.ID))
	}
	t.is(s.RedeemCode(ctx, "unknown", newGrant("none", "al", "app"), nil), ErrExists)
	t.ok(s.RedeemCode(ctx, t.code(s, "al", "app").Hash, newGrant("no refresh", "al", "app"), nil))
	t.rows(s, "grants", rounds+1)
	t.rows(s, "refresh_tokens", rounds)
}

func oneRotationWins(t *db) {
	stores, ctx := []*Store{t.seeded(), t.open()}, t.Context()
	s := stores[0]
	for round := range rounds {
		g := t.login(s, newGrant(fmt.Sprint(round, "-"), "al", "app"))
		rotation := func(i int) (_ *Grant, spent, next *RefreshToken) {
			used, at := *g, future.Add(time.Duration(i+1)*time.Second)
			used.UsedAt, used.RefreshUntil, used.ExpiresAt = at, at.Add(time.Hour), at.Add(2*time.Hour)
			return &used, spend(g, at, fmt.Sprint("sealed ", i)), newToken(g, fmt.Sprint(i))
		}
		used, spent, next := rotation(t.winner(race(func(i int) error {
			used, spent, next := rotation(i)
			return stores[i%2].RotateRefreshToken(ctx, used, spent, next)
		})))
		t.gives(used)(s.Grant(ctx, g.ID))
		t.gives(spent)(refreshToken(ctx, s, spent.ID))
		t.gives(next)(refreshToken(ctx, s, next.ID))
	}
	t.rows(s, "refresh_tokens", 2*rounds)
}

// On SQLite these writes share commits.
func failedWriteUndoesItselfAlone(t *db) {
	s, ctx := t.seeded(), t.Context()
	taken := newToken(t.login(s, newGrant("first", "al", "app")), "")
	var codes [racers]*Code
	for i := range codes {
		codes[i] = t.code(s, "al", "app")
	}
	for i, err := range race(func(i int) error {
		return s.RedeemCode(ctx, codes[i].Hash, newGrant(fmt.Sprint(i), "al", "app"), []*RefreshToken{nil, taken}[i%2])
	}) {
		if i%2 == 0 {
			t.ok(err)
			codes[i].GrantID = fmt.Sprint(i)
		} else if err == nil {
			t.Fatal("two refresh tokens have one id")
		}
		t.gives(codes[i])(s.Code(ctx, codes[i].Hash))
	}
	t.rows(s, "grants", 1+racers/2)
}

func grantsAreFilteredAndPaged(t *db) {
	s, ctx := t.seeded(), t.Context()
	a := t.login(s, newGrant("1", "al", "app"))
	b := t.login(s, newGrant("2", "al", "cli"))
	c := t.login(s, newGrant("3", "bo", "app"))
	t.login(s, &Grant{ID: "4", UserID: "al", ClientID: "app", ExpiresAt: past})
	t.missing(s.Grant(ctx, "4"))
	for filter, want := range map[GrantFilter][]*Grant{
		{}: {c, b, a}, {ID: "2"}: {b}, {UserID: "al"}: {b, a}, {ClientID: "app"}: {c, a},
		{UserID: "al", ClientID: "app"}: {a}, {ID: "3", UserID: "al"}: nil,
	} {
		t.gives(want)(s.Grants(ctx, filter, Page{}))
	}
	pages := map[Page][]*Grant{{Limit: 1}: {c}, {After: "3"}: {b, a}, {Search: "BO"}: {c}, {Search: "cli"}: {b}}
	for page, want := range pages {
		t.gives(want)(s.Grants(ctx, GrantFilter{}, page))
	}
}

// removals returns each way to end everything that the user al gave the client app.
// Each puts back the user or client that it deleted.
func removals(t *db, s *Store) []func() error {
	ctx := t.Context()
	revoke := func(which GrantFilter) error {
		_, err := s.RevokeGrants(ctx, which)
		return err
	}
	return []func() error{
		func() error { return revoke(GrantFilter{UserID: "al"}) },
		func() error { return revoke(GrantFilter{ClientID: "app"}) },
		func() error { return errors.Join(s.DeleteUser(ctx, "al"), s.AddUser(ctx, &User{ID: "al", Name: "al"})) },
		func() error { return errors.Join(s.DeleteClient(ctx, "app"), s.AddClient(ctx, &Client{ID: "app"})) },
	}
}

func removalTakesDependents(t *db) {
	s, ctx := t.seeded(), t.Context()
	other := t.login(s, newGrant("other", "bo", "cli"))
	if _, err := s.RevokeGrants(ctx, GrantFilter{}); err == nil {
		t.Fatal("an empty filter was taken to mean every grant")
	}
	for _, remove := range removals(t, s) {
		g, code := t.login(s, newGrant("g", "al", "app")), t.code(s, "al", "app")
		t.ok(remove())
		t.missing(s.Grant(ctx, "g"))
		t.missing(refreshToken(ctx, s, "g"))
		t.rows(s, "refresh_tokens", 1)
		t.missing(s.Code(ctx, code.Hash))
		t.is(s.RotateRefreshToken(ctx, g, spend(g, future, "s"), newToken(g, "2")), ErrNotFound)
	}
	device := t.login(s, newGrant("second device", "bo", "cli"))
	t.gives([]*Grant{device})(s.RevokeGrants(ctx, GrantFilter{ID: device.ID}))
	t.gives([]*Grant{other})(s.Grants(ctx, GrantFilter{}, Page{}))
	t.rows(s, "refresh_tokens", 1)
}

// Whatever the order, nothing survives the removal, and no call fails by deadlock.
func removalBeatsRacingWrites(t *db) {
	s, ctx := t.seeded(), t.Context()
	for _, remove := range removals(t, t.open()) {
		for range rounds {
			g := t.login(s, newGrant("g", "al", "app"))
			var codes [racers]*Code
			for i := range codes {
				codes[i] = t.code(s, "al", "app")
			}
			errs := race(func(i int) error {
				switch i {
				case 0:
					return remove()
				case 1:
					return s.RotateRefreshToken(ctx, g, spend(g, future, "s"), newToken(g, "2"))
				}
				return s.RedeemCode(ctx, codes[i].Hash, newGrant(fmt.Sprint(i), "al", "app"), nil)
			})
			t.ok(errs[0])
			for _, err := range errs {
				if !errors.Is(err, ErrExists) && !errors.Is(err, ErrNotFound) {
					t.ok(err)
				}
			}
			t.rows(s, "grants", 0)
			t.rows(s, "refresh_tokens", 0)
		}
	}
}

// refreshToken also checks that the token comes with its grant.
func refreshToken(ctx context.Context, s *Store, id string) (*RefreshToken, error) {
	t, got, err := s.RefreshToken(ctx, id)
	if err != nil {
		return nil, err
	}
	if want, _ := s.Grant(ctx, t.GrantID); !reflect.DeepEqual(got, want) {
		return nil, fmt.Errorf("its grant is %+v, want %+v", got, want)
	}
	return t, nil
}
