package store

import "fmt"

func newLink(user, server, id string) *Link {
	return &Link{UserID: user, Server: server, ID: id, Sealed: "sealed " + id}
}

func linksAreKeptByUserAndServer(t *db) {
	ctx := t.Context()
	s := t.seeded()
	first, other, bos := newLink("al", "tracker", "1"), newLink("al", "search", "2"), newLink("bo", "tracker", "3")
	before, err := s.Revision(ctx)
	t.ok(err)
	for _, l := range []*Link{first, other, bos} {
		t.ok(s.SetLink(ctx, l))
	}
	t.is(s.SetLink(ctx, newLink("nobody", "tracker", "4")), ErrNotFound)
	t.missing(s.DeleteLink(ctx, "bo", "search"))
	t.missing(s.DeleteLink(ctx, "bo", "\x00"))
	t.gives(before)(s.Revision(ctx)) // nothing has been taken away
	t.gives([]*Link{other, first})(s.Links(ctx, "al"))

	second := newLink("al", "tracker", "5")
	t.ok(s.SetLink(ctx, second))
	t.gives(before + 1)(s.Revision(ctx))
	t.gives(second)(s.DeleteLink(ctx, "al", "tracker"))
	t.gives(before + 2)(s.Revision(ctx))

	t.ok(s.DeleteUser(ctx, "al"))
	t.rows(s, "links", 1)
	t.gives(bos)(s.Link(ctx, "bo", "tracker"))
}

func oneRacingLeaseOfALinkWins(t *db) {
	ctx := t.Context()
	stores := []*Store{t.seeded(), t.open()}
	s := stores[0]
	t.gives(racers)(t.successes(race(func(i int) error {
		return stores[i%2].SetLink(ctx, newLink("al", "tracker", fmt.Sprint(i)))
	}), nil))
	l, err := s.Link(ctx, "al", "tracker")
	t.ok(err)

	t.ok(s.LeaseLink(ctx, l, past)) // as a process leaves it that was killed
	t.winner(race(func(i int) error { return stores[i%2].LeaseLink(ctx, l, future) }))
	t.is(s.UpdateLink(ctx, l, "during the lease"), ErrExists)
	t.ok(s.ReleaseLink(ctx, l, "rotated"))
	t.is(s.LeaseLink(ctx, l, future), ErrExists)
	t.is(s.UpdateLink(ctx, l, "out of date"), ErrExists)

	l, err = s.Link(ctx, "al", "tracker")
	t.gives("rotated")(l.Sealed, err)
	t.winner(race(func(i int) error { return stores[i%2].UpdateLink(ctx, l, "updated") }))

	l, err = s.Link(ctx, "al", "tracker")
	t.ok(err)
	t.ok(s.LeaseLink(ctx, l, future))
	again := newLink("al", "tracker", "again")
	again.Version = l.Version
	t.ok(s.SetLink(ctx, again))
	t.is(s.ReleaseLink(ctx, l, "of the earlier link"), ErrExists)
	t.gives(again)(s.Link(ctx, "al", "tracker"))
}
