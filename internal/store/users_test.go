package store

import (
	"errors"
	"fmt"
)

func usersAreFound(t *db) {
	s, ctx := t.open(), t.Context()
	u := &User{
		ID:           "1",
		Name:         "zoë",
		Email:        "z@example.com",
		Groups:       []string{"eng"},
		Admin:        true,
		Disabled:     true,
		PasswordHash: "h",
		CreatedAt:    past,
	}
	t.ok(s.AddUser(ctx, u))
	t.is(s.AddUser(ctx, &User{ID: "2", Name: "zoë"}), ErrExists)
	t.is(s.AddUser(ctx, &User{ID: "1", Name: "other"}), ErrExists)
	t.gives(u)(s.User(ctx, "1"))
	t.gives(u)(s.UserNamed(ctx, "zoë"))
	t.missing(s.User(ctx, "2"))

	t.ok(s.DeleteUser(ctx, "1"))
	t.missing(s.UserNamed(ctx, "zoë"))
	t.is(s.DeleteUser(ctx, "1"), ErrNotFound)
	t.is(s.UpdateUser(ctx, "1", func(*User) {}), ErrNotFound)
}

func usersAreSearchedAndPaged(t *db) {
	s, ctx := t.open(), t.Context()
	a := &User{ID: "3", Name: "a_1"}
	b := &User{ID: "2", Name: "bé", Email: "b@Example.com"}
	c := &User{ID: "1", Name: "c"}
	for _, u := range []*User{c, a, b} {
		t.ok(s.AddUser(ctx, u))
	}
	c.Groups = []string{`100%\`}
	t.ok(s.UpdateUser(ctx, c.ID, func(u *User) { u.Groups = c.Groups }))
	for page, want := range map[Page][]*User{
		{}: {a, b, c}, {Limit: 2}: {a, b}, {After: "bé"}: {c},
		{Search: "EXAMPLE"}: {b}, {Search: "É"}: {b},
		{Search: "_"}: {a}, {Search: "%"}: {c}, {Search: `\`}: {c}, {Search: "'"}: nil,
	} {
		t.gives(want)(s.Users(ctx, page))
	}
}

func concurrentEditsAreKept(t *db) {
	stores, ctx := []*Store{t.seeded(), t.open()}, t.Context()
	t.ok(errors.Join(race(func(i int) error {
		return stores[i%2].UpdateUser(ctx, "al", func(u *User) { u.Groups = append(u.Groups, fmt.Sprint(i)) })
	})...))
	u, err := stores[0].User(ctx, "al")
	t.ok(err)
	t.gives(racers)(len(u.Groups), nil)
}

func sessionsEnd(t *db) {
	s, ctx := t.seeded(), t.Context()
	mine, other := Session{"mine", "al", past, future}, Session{"other", "bo", past, future}
	t.ok(s.AddSession(ctx, other))
	t.ok(s.AddSession(ctx, Session{"expired", "bo", past, past}))
	t.missing(s.Session(ctx, "expired"))
	for _, end := range []func() error{
		func() error { return s.DeleteSession(ctx, "mine") },
		func() error { return s.UpdateUser(ctx, "al", func(u *User) { u.PasswordHash = "new" }) },
		func() error { return s.UpdateUser(ctx, "al", func(u *User) { u.Disabled = true }) },
		func() error { return s.DeleteUser(ctx, "al") },
	} {
		t.ok(s.AddSession(ctx, mine))
		t.ok(s.UpdateUser(ctx, "al", func(u *User) { u.Disabled, u.Email = false, "al@example.com" }))
		t.gives(mine)(s.Session(ctx, "mine"))
		t.ok(end())
		t.missing(s.Session(ctx, "mine"))
	}
	t.ok(s.DeleteSession(ctx, "mine"))
	t.gives(other)(s.Session(ctx, "other"))
}

func firstUserIsAddedOnce(t *db) {
	stores, ctx := []*Store{t.open(), t.open()}, t.Context()
	s := stores[0]
	_, err := s.AddFirstUser(ctx, func() (*User, error) { return nil, errRefused })
	t.is(err, errRefused)

	id := fmt.Sprint(t.winner(race(func(i int) error {
		added, err := stores[i%2].AddFirstUser(ctx, func() (*User, error) {
			return &User{ID: fmt.Sprint(i), Name: "admin"}, nil
		})
		if err == nil && !added {
			return ErrExists
		}
		return err
	})))
	t.ok(s.DeleteUser(ctx, id))
	t.gives(false)(s.AddFirstUser(ctx, func() (*User, error) { return &User{ID: "again", Name: "admin"}, nil }))
	t.rows(s, "users", 0)
}

func eachPasswordHasItsOwnID(t *db) {
	s, ctx := t.open(), t.Context()
	idAfter := func(edit func(*User)) string {
		t.ok(s.UpdateUser(ctx, "1", edit))
		u, err := s.User(ctx, "1")
		t.ok(err)
		return u.PasswordID
	}
	added := &User{ID: "1", Name: "al", PasswordHash: "old"}
	t.ok(s.AddUser(ctx, added))
	kept := idAfter(func(u *User) { u.Email = "al@example.com" })
	changed := idAfter(func(u *User) { u.PasswordHash = "new" })
	if kept == "" || kept != added.PasswordID || changed == "" || changed == kept {
		t.Errorf("added with %q, then %q, and with a new password %q", added.PasswordID, kept, changed)
	}
}
