package linked

import (
	"context"
	"database/sql"
	"log/slog"
	"net/http"
	"sync"
	"testing"
	"time"
)

// endsIn makes a link's access token one of an hour that has d left.
func endsIn(d time.Duration) func(*link) {
	return func(l *link) {
		l.Login.Expiry = time.Now().Add(d)
		l.Login.IssuedAt = l.Login.Expiry.Add(-time.Hour)
	}
}

func forgetOutage(l *link) { l.FailedAt = time.Now().Add(-outagePause) }

func TestRacingCallsOfTwoProcessesRefreshOnce(t *testing.T) {
	f := newFixture(t)
	processes := []*Service{f.Service, f.newProcess()}
	first := f.link("al")
	f.edit(first, endsIn(-time.Minute))

	values := make([]string, 50)
	var calls sync.WaitGroup
	for i := range values {
		calls.Go(func() {
			s := processes[i%2]
			c, err := s.Credential(t.Context(), "al", "tracker", f.cfg.Servers["tracker"])
			if i%4 < 2 && err == nil { // as after a 401 to the first token
				c, err = s.Renew(t.Context(), first)
			}
			if err != nil {
				t.Error(err)
			}
			values[i] = c.Value
		})
	}
	calls.Wait()
	for _, value := range values {
		if value != "access-2" {
			t.Fatalf("the calls got %q", values)
		}
	}
	if n := f.issuer.refreshCount(); n != 1 {
		t.Errorf("there were %d refreshes", n)
	}
}

func TestWhenATokenIsRefreshed(t *testing.T) {
	for name, test := range map[string]struct {
		lifetime, left time.Duration
		isDue          bool
	}{
		"new":                   {time.Hour, time.Hour, false},
		"near its end":          {time.Hour, 20 * time.Second, true},
		"expired":               {time.Hour, -time.Second, true},
		"short and new":         {20 * time.Second, 19 * time.Second, false},
		"short and near an end": {20 * time.Second, 4 * time.Second, true},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t)
			first := f.link("al")
			f.edit(first, func(l *link) {
				l.Login.Expiry = time.Now().Add(test.left)
				l.Login.IssuedAt = l.Login.Expiry.Add(-test.lifetime)
			})
			l, err := f.load(t.Context(), f.target("tracker"), "al")
			f.ok(err)
			if l.isRefreshDue() != test.isDue {
				t.Errorf("a refresh is due: %v", !test.isDue)
			}
		})
	}
}

func TestAnOutageBreaksNoLink(t *testing.T) {
	f := newFixture(t)
	first := f.link("al")
	f.issuer.change(func() { f.issuer.onRefresh = func(map[string]any) int { return http.StatusBadGateway } })

	f.edit(first, endsIn(20*time.Second))
	if c := f.mustGet("al", "tracker"); c.Value != first.Value {
		t.Errorf("in place of the token that is still valid, the call got %q", c.Value)
	}
	f.edit(first, endsIn(-time.Second))
	_, err := f.get("al", "tracker")
	f.isOutage(err)
	f.edit(first, forgetOutage)
	_, err = f.Renew(t.Context(), first)
	f.isOutage(err)
	f.wantState("al", "tracker", Linked)

	f.edit(first, func(l *link) { l.FailedAt = time.Now().Add(time.Hour) })
	before := f.issuer.refreshCount()
	_, err = f.get("al", "tracker")
	f.is(err, errJustDown)
	if f.issuer.refreshCount() != before {
		t.Error("the third party was asked during the pause")
	}

	f.issuer.change(func() { f.issuer.onRefresh = nil })
	f.edit(first, forgetOutage)
	if c := f.mustGet("al", "tracker"); c.Value == first.Value {
		t.Error("the token was not refreshed after the outage")
	}
	f.wantEvents("al linked")
}

func TestARotatedTokenIsKeptWhateverElseFails(t *testing.T) {
	for name, spoil := range map[string]func(reply map[string]any, hangUp func()){
		"the client hangs up":          func(_ map[string]any, hangUp func()) { hangUp() },
		"the access token is unusable": func(reply map[string]any, _ func()) { reply["access_token"] = "a\nb" },
	} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t)
			first := f.link("al")
			ctx, hangUp := context.WithCancel(t.Context())
			defer hangUp()
			f.issuer.change(func() {
				f.issuer.onRefresh = func(reply map[string]any) int {
					spoil(reply, hangUp)
					return http.StatusOK
				}
			})
			_, err := f.Renew(ctx, first)
			f.isOutage(err)
			f.running.Wait()

			f.issuer.change(func() { f.issuer.onRefresh = nil })
			f.edit(first, forgetOutage)
			f.edit(first, endsIn(-time.Second))
			if c := f.mustGet("al", "tracker"); c.Value != "access-3" {
				t.Errorf("the next refresh gave %q", c.Value)
			}
		})
	}
}

func TestARefusedRefreshBreaksOnlyThatLink(t *testing.T) {
	f := newFixture(t)
	als, bos := f.link("al"), f.link("bo")
	f.ok(f.SetKey(t.Context(), "al", "search", "key"))
	f.issuer.change(func() { delete(f.issuer.valid, "refresh-1") })

	_, err := f.Renew(t.Context(), als)
	f.is(err, ErrBroken)
	_, err = f.get("al", "tracker")
	f.is(err, ErrBroken)
	f.wantState("al", "tracker", Broken)
	f.wantState("al", "search", Linked)
	_, err = f.Renew(t.Context(), bos)
	f.ok(err)

	f.link("al")
	f.wantState("al", "tracker", Linked)
	f.wantEvents("al linked", "bo linked", "al linked", "al broken", "al linked")
}

func TestUnlinkingDuringARefreshRevokesItsTokensToo(t *testing.T) {
	f := newFixture(t)
	first := f.link("al")
	f.issuer.change(func() {
		f.issuer.onRefresh = func(map[string]any) int {
			if _, err := f.Unlink(t.Context(), "al", "tracker"); err != nil {
				t.Error(err)
			}
			return http.StatusOK
		}
	})
	_, err := f.Renew(t.Context(), first)
	f.is(err, ErrNotLinked)
	f.wantState("al", "tracker", NotLinked)
	if !f.issuer.hasRevoked("refresh-1") || !f.issuer.hasRevoked("refresh-2") {
		t.Errorf("only %q were revoked", f.issuer.revoked)
	}
}

// logHook is a log that calls a function for each line.
type logHook func()

func (h logHook) Write(p []byte) (int, error) {
	h()
	return len(p), nil
}

func TestARotatedTokenOutwaitsAStoreThatIsAwayPastTheLease(t *testing.T) {
	f := newFixture(t)
	f.link("al")
	db, err := sql.Open("sqlite", f.dsn+"?_pragma=busy_timeout(30000)")
	f.ok(err)
	t.Cleanup(func() { _ = db.Close() })
	renameTable := func(from, to string) {
		_, err := db.ExecContext(t.Context(), "ALTER TABLE "+from+" RENAME TO "+to)
		f.ok(err)
	}
	tracker := f.target("tracker")
	old, err := f.load(t.Context(), tracker, "al")
	f.ok(err)

	renameTable("links", "away")
	f.Service.Log = slog.New(slog.NewTextHandler(logHook(func() { renameTable("away", "links") }), nil))
	_, err = f.refreshWithLease(t.Context(), tracker, old, time.Now().Add(-time.Minute))
	f.ok(err)
	if c := f.mustGet("al", "tracker"); c.Value != "access-2" {
		t.Errorf("the link has %q", c.Value)
	}
}

func TestNoRefreshBeginsAfterClose(t *testing.T) {
	f := newFixture(t)
	first := f.link("al")
	f.Close()
	_, err := f.Renew(t.Context(), first)
	f.isOutage(err)
	if f.issuer.refreshCount() != 0 {
		t.Error("the refresh token was spent")
	}
}

func TestATokenThatExpiresOnItsWayBreaksNoLink(t *testing.T) {
	f := newFixture(t)
	renewed, err := f.Renew(t.Context(), f.link("al"))
	f.ok(err)
	f.edit(renewed, endsIn(-time.Second))
	f.isOutage(f.Break(t.Context(), renewed))
	f.wantState("al", "tracker", Linked)
}

func TestTheLeaseOfACrashedProcessEnds(t *testing.T) {
	f := newFixture(t)
	first := f.link("al")
	row, err := f.Store.Link(t.Context(), "al", "tracker")
	f.ok(err)
	leaseEnd := time.Now().Add(4 * pollInterval).Truncate(time.Millisecond)
	f.ok(f.Store.LeaseLink(t.Context(), row, leaseEnd))

	renewed, err := f.Renew(t.Context(), first)
	f.ok(err)
	if renewed.Value != "access-2" || time.Now().Before(leaseEnd) {
		t.Errorf("got %q, %v before the lease ended", renewed.Value, time.Until(leaseEnd))
	}
}
