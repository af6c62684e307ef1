package store

import (
	"errors"
	"fmt"
	"strings"
	"time"
)

var errRefused = errors.New("refused by the test")

func clientsAreKeptAndEdited(t *db) {
	s, ctx := t.open(), t.Context()
	a := &Client{
		ID: "a", Source: SourceOperator, Name: "Nul \x00 app", SecretHash: "h", RedirectURIs: []string{"app:/cb"},
		GrantTypes: []string{"refresh_token"}, Resources: []string{"r"}, MaxScopes: []string{"s"},
		Approved: true, Disabled: true, CreatedAt: past,
	}
	b := &Client{ID: "b", ExpiresAt: future}
	for _, c := range []*Client{b, a, {ID: "expired", ExpiresAt: past}} {
		t.ok(s.AddClient(ctx, c))
	}
	t.is(s.AddClient(ctx, &Client{ID: "a"}), ErrExists)
	t.missing(s.Client(ctx, "expired"))
	t.is(s.UpdateClient(ctx, "a", func(c *Client) error { c.Name = "lost"; return errRefused }), errRefused)
	t.gives(a)(s.Client(ctx, "a"))
	t.gives(b)(s.Client(ctx, "b"))

	b = &Client{ID: "b", Name: "Renamed"}
	t.ok(s.UpdateClient(ctx, "b", func(c *Client) error { *c = *b; return nil }))
	pages := map[Page][]*Client{{}: {a, b}, {Limit: 1}: {a}, {After: "a"}: {b}, {Search: "RENAMED"}: {b}}
	for page, want := range pages {
		t.gives(want)(s.Clients(ctx, page))
	}

	t.ok(s.DeleteClient(ctx, "a"))
	t.missing(s.Client(ctx, "a"))
	t.is(s.DeleteClient(ctx, "a"), ErrNotFound)
	t.is(s.UpdateClient(ctx, "a", func(*Client) error { return nil }), ErrNotFound)
}

func registerDropsTheOldestUnused(t *db) {
	s, ctx := t.open(), t.Context()
	const limit = 3
	register := func(i int) error {
		expires := future.Add(time.Duration(i) * time.Second)
		return s.RegisterClient(ctx, &Client{ID: fmt.Sprint(i), ExpiresAt: expires}, limit)
	}
	t.ok(register(0))
	t.ok(s.UpdateClient(ctx, "0", func(c *Client) error { c.ExpiresAt = time.Time{}; return nil }))
	t.ok(errors.Join(race(func(i int) error { return register(1 + i) })...))
	for i := range limit {
		t.ok(register(100 + i))
	}
	clients, err := s.Clients(ctx, Page{})
	var ids []string
	for _, c := range clients {
		ids = append(ids, c.ID)
	}
	t.gives([]string{"0", "100", "101", "102"})(ids, err)
}

func signingKeysAreReplaced(t *db) {
	stores, ctx := []*Store{t.open(), t.open()}, t.Context()
	s := stores[0]
	keys := []*SigningKey{{ID: "1", ExpiresAt: future, Algorithm: "ES256", Sealed: "s", SignsFrom: past}, {ID: "2"}}
	t.winner(race(func(i int) error {
		return stores[i%2].UpdateSigningKeys(ctx, func(have []*SigningKey) ([]*SigningKey, error) {
			if len(have) > 0 {
				return nil, ErrExists
			}
			return []*SigningKey{keys[1], keys[0], {ID: "0", ExpiresAt: past}}, nil
		})
	}))
	t.gives(keys)(s.SigningKeys(ctx))
	t.ok(s.UpdateSigningKeys(ctx, func(have []*SigningKey) ([]*SigningKey, error) { return have[1:], nil }))
	t.gives(keys[1:])(s.SigningKeys(ctx))
}

// PostgreSQL answers such text with an error, which would pass for an outage.
func unstorableTextMatchesNothing(t *db) {
	s, ctx := t.seeded(), t.Context()
	for _, text := range []string{"al\x00", "al\xff"} {
		t.missing(s.Client(ctx, text))
		t.missing(s.UserNamed(ctx, text))
		t.missing(refreshToken(ctx, s, text))
		t.gives([]*User(nil))(s.Users(ctx, Page{Search: text}))
		t.gives([]*Grant(nil))(s.RevokeGrants(ctx, GrantFilter{ID: text}))
	}
}

func onlyAChangeOfRightsRaisesTheRevision(t *db) {
	s, ctx := t.open(), t.Context()
	raises := func(write func() error) bool {
		before, err := s.Revision(ctx)
		t.ok(err)
		t.ok(write())
		after, err := s.Revision(ctx)
		t.ok(err)
		return after != before
	}
	used, unused := Client{Source: SourceDocument, FetchedAt: past}, Client{ExpiresAt: future}
	for name, c := range map[string]struct {
		client Client
		edit   func(*Client) // nil deletes it
		raises bool
	}{
		"nothing":                {used, func(*Client) {}, false},
		"the name":               {used, func(c *Client) { c.Name = "new" }, false},
		"a later fetch":          {used, func(c *Client) { c.FetchedAt = future }, false},
		"a withdrawal":           {used, func(c *Client) { c.FetchedAt = time.Time{} }, true},
		"the secret":             {used, func(c *Client) { c.SecretHash = "new" }, true},
		"the grant types":        {used, func(c *Client) { c.GrantTypes = []string{"new"} }, true},
		"disabling":              {used, func(c *Client) { c.Disabled = true }, true},
		"deleting":               {used, nil, true},
		"an unused one's secret": {unused, func(c *Client) { c.SecretHash = "new" }, false},
		"its first use":          {unused, func(c *Client) { c.ExpiresAt = time.Time{} }, false},
		"deleting an unused one": {unused, nil, false},
	} {
		c.client.ID = name
		t.ok(s.AddClient(ctx, &c.client))
		got := raises(func() error {
			if c.edit == nil {
				return s.DeleteClient(ctx, name)
			}
			return s.UpdateClient(ctx, name, func(v *Client) error { c.edit(v); return nil })
		})
		if got != c.raises {
			t.Errorf("%s: raised the revision: %v", name, got)
		}
	}
	if raises(func() error { return s.Sweep(ctx) }) || !s.Writable() {
		t.Error("a sweep raised the revision, or found that the database takes no writes")
	}
}

func anonymousRowsAreBoundedInBytes(t *db) {
	s, ctx := t.open(), t.Context()
	t.ok(s.AddAttempt(ctx, "fits", strings.Repeat("a", MaxAnonymousRow), future))
	t.is(s.AddAttempt(ctx, "large", strings.Repeat("a", MaxAnonymousRow+1), future), ErrTooLarge)
	escaped := strings.Repeat("<", MaxAnonymousRow/5) // each is stored as six bytes
	t.is(s.AddDevice(ctx, &Device{Hash: "large", Authorization: Authorization{Asked: escaped}}), ErrTooLarge)
	t.rows(s, "attempts", 1)
	t.rows(s, "devices", 0)
}
