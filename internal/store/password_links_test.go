package store

import (
	"crypto/rand"
	"database/sql"
	"errors"
	"fmt"
	"strings"
)

// linkFor gives the user al a link whose hash is "link".
func (t *db) linkFor(s *Store) {
	t.Helper()
	u, err := s.User(t.Context(), "al")
	t.ok(err)
	t.ok(s.SetPasswordLink(t.Context(), u, &PasswordLink{Hash: "link", ExpiresAt: future}))
}

func oneRacingUseOfAPasswordLinkWins(t *db) {
	stores, ctx := []*Store{t.seeded(), t.open()}, t.Context()
	t.linkFor(stores[0])
	t.missing(stores[0].SpendPasswordLink(ctx, "bo", "link", "stolen"))
	t.missing(stores[0].SpendPasswordLink(ctx, "al", "other", "guessed"))
	winner := t.winner(race(func(i int) error {
		_, err := stores[i%2].SpendPasswordLink(ctx, "al", "link", fmt.Sprint(i))
		if errors.Is(err, ErrNotFound) {
			return ErrExists // which is how winner knows a loser
		}
		return err
	}))
	u, err := stores[1].User(ctx, "al")
	t.ok(err)
	t.gives(fmt.Sprint(winner))(u.PasswordHash, nil)
}

func passwordLinksDie(t *db) {
	s, ctx := t.seeded(), t.Context()
	for _, edit := range []func(*User){
		func(u *User) { u.PasswordLink.ExpiresAt = past },
		func(u *User) { u.PasswordHash = "another" },
		func(u *User) { u.Disabled = true },
	} {
		t.linkFor(s)
		t.ok(s.UpdateUser(ctx, "al", edit))
		t.ok(s.UpdateUser(ctx, "al", func(u *User) { u.Disabled = false }))
		t.missing(s.SpendPasswordLink(ctx, "al", "link", "new"))
	}

	t.linkFor(s)
	t.ok(s.UpdateUser(ctx, "al", func(u *User) { u.Groups = []string{"eng"} }))
	_, err := s.SpendPasswordLink(ctx, "al", "link", "new")
	t.ok(err)
}

func aChangeOvertakesAPasswordLink(t *db) {
	s, ctx := t.seeded(), t.Context()
	for id, edit := range map[string]func(*User){
		"al": func(u *User) { u.PasswordHash = "chosen" },
		"bo": func(u *User) { u.Disabled = true },
	} {
		checked, err := s.User(ctx, id)
		t.ok(err)
		t.ok(s.UpdateUser(ctx, id, edit))
		t.is(s.SetPasswordLink(ctx, checked, &PasswordLink{Hash: "link", ExpiresAt: future}), ErrNotFound)
	}
}

func localUsersAreFoundByEmail(t *db) {
	s, ctx := t.open(), t.Context()
	kim := &User{ID: "1", Name: "kim", Email: "Kim_É@Example.com", Groups: []string{"eng", "on call"}}
	for _, u := range []*User{
		kim,
		{ID: "2", Name: "corp:kim", Provider: "corp", Email: kim.Email},
		{ID: "3", Name: "lee", Email: "lee@example.com", Groups: []string{kim.Email}},
		{ID: "4", Name: "corp:long", Provider: "corp", Email: longerThanAnIndexEntry()},
	} {
		t.ok(s.AddUser(ctx, u))
	}
	t.gives([]*User{kim})(s.LocalUsersWithEmail(ctx, "kim_é@example.COM"))
	for _, other := range []string{"%@example.com", "é@example.com", "kim_é@example", "kim", "\x00@"} {
		found, err := s.LocalUsersWithEmail(ctx, other)
		t.gives(0)(len(found), err)
	}
}

// longerThanAnIndexEntry returns text that PostgreSQL cannot compress to fit into an index.
func longerThanAnIndexEntry() string {
	var text strings.Builder
	for range 500 {
		text.WriteString(rand.Text())
	}
	return text.String()
}

func anAddressIsFoundByAnIndex(t *db) {
	explain := "EXPLAIN QUERY PLAN "
	scanStep := func(r *sql.Rows) (step string, err error) {
		err = r.Scan(new(int), new(int), new(int), &step)
		return step, err
	}
	var plan []string
	t.ok(t.seeded().engine.write(t.Context(), func(c *conn) (err error) {
		if IsPostgres(t.dsn) {
			explain, scanStep = "EXPLAIN ", scanValue[string]
			if err := c.exec(`SET LOCAL enable_seqscan = off`); err != nil { // which it prefers for so few rows
				return err
			}
		}
		plan, err = queryAll(c, scanStep, explain+selectUsersWithEmail, "kim@example.com")
		return err
	}))
	if !strings.Contains(strings.Join(plan, " "), "users_email") {
		t.Errorf("the query reads every user: %q", plan)
	}
}
