package store

import "fmt"

func backendSessionsAreBoundedByUser(t *db) {
	ctx := t.Context()
	stores := []*Store{t.seeded(), t.open()}
	s := stores[0]
	t.winner(race(func(i int) error { return stores[i%2].AddBackendSession(ctx, "bo", "one", "bo's") }))
	t.missing(s.BackendSession(ctx, "al", "one"))

	for i := range maxBackendSessions + 1 {
		t.ok(s.AddBackendSession(ctx, "al", fmt.Sprint(i), "al's"))
	}
	t.rows(s, "backend_sessions", maxBackendSessions+1)
	t.gives("al's")(s.BackendSession(ctx, "al", fmt.Sprint(maxBackendSessions)))

	t.ok(s.DeleteUser(ctx, "al"))
	t.rows(s, "backend_sessions", 1)
	t.gives("bo's")(s.BackendSession(ctx, "bo", "one"))
}
