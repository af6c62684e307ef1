package store

func userCatalogsGoWithTheirLinks(t *db) {
	ctx := t.Context()
	s := t.seeded()
	first := UserCatalog{UserID: "al", Server: "tracker", LinkID: "1", Doc: "doc", Definitions: "definitions"}
	t.missing(s.UserCatalog(ctx, "al", "tracker", ""))
	t.is(s.ReplaceUserCatalog(ctx, first, 0), ErrNotFound)
	t.ok(s.SetLink(ctx, newLink("al", "tracker", "1")))
	t.gives(UserCatalog{UserID: "al", Server: "tracker", LinkID: "1"})(s.UserCatalog(ctx, "al", "tracker", ""))

	t.ok(s.ReplaceUserCatalog(ctx, first, 0))
	t.is(s.ReplaceUserCatalog(ctx, first, 0), ErrExists)
	stored, err := s.UserCatalog(ctx, "al", "tracker", "")
	t.ok(err)
	first.Version = stored.Version
	t.gives(first)(stored, nil)
	t.gives([]WaitingCatalog(nil))(s.WaitingCatalogs(ctx, "tracker", ""))

	t.ok(s.SetLink(ctx, newLink("al", "tracker", "2")))
	t.is(s.ReplaceUserCatalog(ctx, stored, 1), ErrNotFound)
	relinked := UserCatalog{UserID: "al", Server: "tracker", LinkID: "2", Version: stored.Version}
	t.gives(relinked)(s.UserCatalog(ctx, "al", "tracker", stored.Version))
	t.ok(s.ReplaceUserCatalog(ctx, relinked, 1))
	user, err := s.User(ctx, "al")
	t.ok(err)
	t.gives([]WaitingCatalog{{UserID: "al", UserName: user.Name}})(s.WaitingCatalogs(ctx, "tracker", ""))
	t.gives([]WaitingCatalog(nil))(s.WaitingCatalogs(ctx, "tracker", "al"))

	t.ok(s.SetLink(ctx, newLink("bo", "tracker", "3")))
	t.ok(s.ReplaceUserCatalog(ctx, UserCatalog{UserID: "bo", Server: "tracker", LinkID: "3"}, 0))
	_, err = s.DeleteLink(ctx, "al", "tracker")
	t.ok(err)
	t.rows(s, "user_catalogs", 1)
	t.ok(s.DeleteUser(ctx, "bo"))
	t.rows(s, "user_catalogs", 0)
}
