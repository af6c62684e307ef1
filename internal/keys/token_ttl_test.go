package keys

import (
	"testing"
	"time"
)

func TestAKeyOutlastsTheTokensOfEveryLifetimeThatItHasHad(t *testing.T) {
	t.Parallel()
	const week = 7 * 24 * time.Hour
	ctx := t.Context()
	st := newStore(t)
	r := must(OpenRing(ctx, st, newSecret(), using("ES256")))
	wantLongest := func(want time.Duration) {
		t.Helper()
		if got := must(r.LongestTokenTTL(ctx)); got != want {
			t.Errorf("the longest lifetime is %v, want %v", got, want)
		}
	}

	// The signer already has a successor, and so an expiry, when the lifetime grows and shrinks again.
	must(0, r.Rotate(ctx, time.Minute))
	must(r.PrepareTokenTTL(ctx, week))()
	must(r.PrepareTokenTTL(ctx, time.Hour))()
	must(0, r.Maintain(ctx))
	wantLongest(week)

	age(t, st, week)
	wantStates(t, st, "ES256 retired, ES256 signing")
	age(t, st, time.Hour)
	wantStates(t, st, "ES256 signing")
}
