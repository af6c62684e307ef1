package store

import (
	"fmt"
	"strings"
	"time"
)

func mergeSessionsChangeOnceForEachVersion(t *db) {
	ctx := t.Context()
	stores := []*Store{t.open(), t.open()}
	s := stores[0]
	soon := time.Now().Add(time.Hour)
	put := func(replaces string) int {
		return t.winner(race(func(i int) error {
			row := MergeSession{ID: "one", Account: "al", Version: fmt.Sprint(replaces, i), Sealed: "state"}
			return stores[i%2].PutMergeSession(ctx, row, replaces, soon)
		}))
	}
	first := fmt.Sprint(put(""))
	second := fmt.Sprint(first, put(first))
	t.gives(MergeSession{ID: "one", Account: "al", Version: second, Sealed: "state"})(s.MergeSession(ctx, "one"))
	t.gives(map[string]string{"one": second})(s.MergeSessionVersions(ctx, []string{"one", "none"}))

	later := soon.Add(time.Hour)
	t.ok(s.ExtendMergeSession(ctx, "one", later))
	t.ok(s.ExtendMergeSession(ctx, "one", soon))
	t.is(s.DeleteMergeSession(ctx, "one", second, soon), ErrNotFound)
	t.is(s.DeleteMergeSession(ctx, "one", first, later), ErrNotFound)
	t.ok(s.DeleteMergeSession(ctx, "one", second, later))
	t.missing(s.MergeSession(ctx, "one"))
}

func mergeSessionsAreBoundedByAccount(t *db) {
	ctx := t.Context()
	s := t.open()
	now := time.Now()
	t.ok(s.PutMergeSession(ctx, MergeSession{ID: "bo's", Account: "bo", Version: "1"}, "", now.Add(time.Minute)))
	t.ok(s.PutMergeSession(ctx, MergeSession{ID: "old", Account: "bo", Version: "1"}, "", now.Add(-time.Minute)))
	for i := range maxMergeSessions + 1 {
		row := MergeSession{ID: fmt.Sprint(i), Account: "al", Version: "1"}
		t.ok(s.PutMergeSession(ctx, row, "", now.Add(time.Hour+time.Duration(i)*time.Second)))
	}
	t.ok(s.Sweep(ctx))
	t.rows(s, "merge_sessions", maxMergeSessions+1)
	t.missing(s.MergeSession(ctx, "0"))
	t.missing(s.MergeSession(ctx, "old"))

	put := func(id, account, replaces string, size int) error {
		row := MergeSession{ID: id, Account: account, Version: "1", Sealed: strings.Repeat("x", size)}
		return s.PutMergeSession(ctx, row, replaces, now.Add(time.Hour))
	}
	t.ok(put("large", "cy", "", maxLargeMergeSessionsSize-smallMergeSession))
	t.ok(put("small", "cy", "", smallMergeSession))
	t.is(put("small", "cy", "1", smallMergeSession+1), ErrMergeSessionsFull)
	t.ok(put("bo's", "bo", "1", smallMergeSession+1))
	t.ok(put("large", "cy", "1", 2*smallMergeSession))
	t.ok(put("small", "cy", "1", smallMergeSession+1))
}
