package store

func serversAreKeptAndEdited(t *db) {
	s, ctx := t.open(), t.Context()
	a := &Server{Name: "a", Resource: "https://a.example/mcp", Proof: "p", CreatedAt: past}
	b := &Server{Name: "b", Resource: "https://b.example/mcp"}
	t.ok(s.AddServer(ctx, b))
	t.ok(s.AddServer(ctx, a))
	t.is(s.AddServer(ctx, &Server{Name: a.Name, Resource: "https://c.example/mcp"}), ErrExists)
	t.is(s.AddServer(ctx, &Server{Name: "c", Resource: a.Resource}), ErrExists)

	a.VerifiedAt, a.Scopes = past, []string{"echo"}
	t.revises(s, func() error { return s.UpdateServer(ctx, a) })
	t.is(s.UpdateServer(ctx, &Server{Name: b.Name, Resource: a.Resource, VerifiedAt: past}), ErrNotFound)
	t.gives([]*Server{a, b})(s.Servers(ctx))
	t.revises(s, func() error { return s.DeleteServer(ctx, a.Name) })
	t.is(s.DeleteServer(ctx, a.Name), ErrNotFound)
	t.gives([]*Server{b})(s.Servers(ctx))

	t.missing(s.Deployment(ctx))
	for _, v := range []*Server{a, b} {
		d := Deployment{Issuer: "https://id.example", Servers: map[string]string{v.Name: v.Resource}}
		t.ok(s.SetDeployment(ctx, d))
		t.gives(d)(s.Deployment(ctx))
	}
}
