package auditlog

import (
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/resource"
	"github.com/usher-mcp/usher/internal/store"
)

func TestSecurityEventsAreStoredBeforeRecordReturns(t *testing.T) {
	f := start(t, 0)
	var wg sync.WaitGroup
	for i := range 20 {
		wg.Go(func() {
			e := audit.Event{Type: audit.SignIn, User: fmt.Sprint("user", i)}
			f.record(e)
			f.equal(e.User+" stored", len(f.find(Filter{Like: e})), 1)
			f.equal(e.User+" logged", f.logged(`"`+e.User+`"`), 1)
		})
	}
	wg.Wait()
}

func TestOutageLosesNothing(t *testing.T) {
	f := start(t, 0)
	accept := f.refuse()
	f.record(audit.Event{Type: audit.SignOut, Detail: "first"})
	f.record(audit.Event{Type: audit.SignOut, Detail: "second"})
	f.record(audit.Event{Type: audit.ToolCall, Decision: resource.Allowed, Detail: "call"})
	const failures = 2*batchesPerWrite + 1
	for range failures {
		f.record(audit.Event{Type: audit.AuthFailure})
	}
	withheld := audit.Event{Time: time.Now(), Type: audit.TokenIssued, Detail: "withheld"}
	if f.writer.RecordDurably(t.Context(), withheld) == nil {
		t.Error("an event was confirmed that is not stored")
	}
	f.eventually("the complaint about calls", func() bool { return f.logged("cannot store tool calls") > 0 })
	f.equal("stored meanwhile", len(f.find(Filter{})), 0)
	f.equal("logged meanwhile", f.logged(`"msg":"audit"`), failures+3)

	accept()
	f.eventually("the backlog", func() bool { return len(f.find(Filter{})) == failures+3 })
	f.ok(f.writer.RecordDurably(t.Context(), audit.Event{Time: time.Now(), Type: audit.TokenIssued, Detail: "given"}))
	f.close()
	f.equal("sign-outs", f.details(ofType(audit.SignOut)), "first second")
	f.equal("calls", f.details(ofType(audit.ToolCall)), "call")
	f.equal("tokens", f.details(ofType(audit.TokenIssued)), "given")
	f.equal("the withheld token in the log", f.logged("withheld"), 0)
	f.equal("complaints", f.logged(`"level":"ERROR"`), 2)
	f.equal("lost", f.writer.Lost(), int64(0))
}

func TestStoppingDuringAnOutageSaysWhatIsLeft(t *testing.T) {
	f := start(t, 0)
	f.refuse()
	f.record(audit.Event{Type: audit.SignOut})
	f.record(audit.Event{Type: audit.ToolCall})
	f.close()
	f.equal("the count", f.logged(`only in this log","events":2}`), 1)
	if f.writer.RecordDurably(t.Context(), audit.Event{Time: time.Now(), Type: audit.TokenIssued}) == nil {
		t.Error("a closed writer confirmed an event")
	}
}

func TestOverloadIsCountedAndLogged(t *testing.T) {
	f := start(t, 0)
	f.stall.Lock()
	f.record(audit.Event{Type: audit.ToolCall, Decision: resource.Allowed})
	f.eventually("the writer to take the first call", func() bool {
		f.writer.calls.mu.Lock()
		defer f.writer.calls.mu.Unlock()
		return len(f.writer.calls.waiting) == 0
	})
	for range maxWaitingCalls + 7 { // and none of them waits for the log
		f.record(audit.Event{Type: audit.ToolCall})
	}
	f.stall.Unlock()
	f.close()
	allowed, denied := f.calls()
	f.equal("allowed", allowed, int64(1))
	f.equal("denied", denied, int64(maxWaitingCalls))
	f.equal("logged calls", f.logged(`"event":"tool_call"`), maxWaitingCalls+1)
	f.equal("lost", f.writer.Lost(), int64(7))
	f.equal("the count in the log", f.logged(`"7 of tool_call"`), 1)
	f.equal("the count in the store", f.details(ofType(audit.Omitted)), "7 of tool_call")
}

func TestWhatWaitsForTheStoreIsBounded(t *testing.T) {
	f := start(t, 0)
	f.refuse()
	f.record(audit.Event{Type: audit.SignOut})
	f.close() // so that the test is the only writer
	f.writer.calls.unstored = []callBatch{
		{store.AuditBatch{Lines: "{}\n"}, [...]int64{1, 0, 0, 0}},
		{store.AuditBatch{Lines: strings.Repeat(" ", maxUnstored)}, [...]int64{5, 2, 0, 0}},
		{store.AuditBatch{Lines: "{}\n", Replaces: true}, [...]int64{1, 0, 0, 0}},
	}
	f.writer.storeCalls(t.Context())
	f.equal("batches of calls", len(f.writer.calls.unstored), 1)
	f.equal("lost calls", f.writer.calls.lost[0].Load(), int64(5))
	f.equal("lost reads", f.writer.calls.lost[1].Load(), int64(2))

	f.writer.postponeIfRoom(store.AuditBatch{Anonymous: true, Lines: strings.Repeat(" ", maxBacklog+1)})
	for _, event := range []string{audit.AuthFailure, audit.TokenReuse, audit.ConsentDenied} {
		f.record(audit.Event{Type: event})
		f.equal(event+" in the log", f.logged(event), 1)
	}
	f.writer.postpone(store.AuditBatch{Lines: "{}\n"})
	f.equal("lost events", f.writer.Lost(), int64(3))
	f.equal("the security event", f.writer.security.backlog[2].Lines, "{}\n")
}

func TestAnonymousFloodIsBounded(t *testing.T) {
	f, began := start(t, 0), time.Now()
	const flood = 20 * budgetBurst
	for range flood {
		f.record(audit.Event{Type: audit.AuthFailure})
	}
	most := budgetBurst + int(time.Since(began).Seconds()*budgetRate) + 1
	f.record(audit.Event{Type: audit.AuthFailure, User: "alice"})
	f.record(audit.Event{Type: audit.InvalidPKCE})
	f.close()

	kept := len(f.find(ofType(audit.AuthFailure))) - 1
	if kept < budgetBurst || kept > most {
		t.Errorf("%d were stored, want %d to %d", kept, budgetBurst, most)
	}
	f.equal("logged", f.logged(`"event":"auth_failure"`), kept+1)
	counted := 0
	for _, e := range f.find(ofType(audit.Omitted)) {
		var n int
		_, err := fmt.Sscanf(e.Detail, "%d of auth_failure", &n)
		f.ok(err)
		counted += n
	}
	f.equal("counted", counted, flood-kept)
	f.equal("attempts on an account", len(f.find(Filter{Like: audit.Event{User: "alice"}})), 1)
	f.equal("another type", len(f.find(ofType(audit.InvalidPKCE))), 1)

	f.ok(f.store.PruneAudit(t.Context(), began.Add(-time.Hour), 10))
	f.equal("left under the cap on anonymous events", len(f.find(Filter{})), 10)
}

func TestAUsersFloodIsBoundedAndHidesNothingElse(t *testing.T) {
	f, began := start(t, 0), time.Now()
	accept := f.refuse()
	const flood = 3 * budgetBurst
	for range flood {
		f.record(audit.Event{Type: audit.TokenReuse, User: "mallory", Detail: "within"})
	}
	most := budgetBurst + int(time.Since(began).Seconds()*budgetRate) + 1
	f.record(audit.Event{Type: audit.TokenReuse, User: "mallory", Detail: "after"})
	f.record(audit.Event{Type: audit.TokenReuse, User: "alice", Detail: "within"})
	accept()
	f.eventually("the backlog", func() bool { return len(f.find(Filter{Like: audit.Event{User: "alice"}})) == 1 })
	f.close()

	f.ok(f.store.PruneAudit(t.Context(), began.Add(-time.Hour), 0)) // they are not anonymous
	details := f.details(Filter{Like: audit.Event{User: "mallory"}})
	kept := strings.Count(details, "within")
	if kept < budgetBurst || kept > most {
		t.Errorf("%d were stored, want %d to %d", kept, budgetBurst, most)
	}
	f.equal("counted", f.writer.Lost(), int64(flood-kept))
	f.equal("the other kind of reuse", strings.Count(details, "after"), 1)
}

func TestTheRefusalsOfOneUsersTokensHideNoAttemptOnAnother(t *testing.T) {
	b := newBudgets()
	disabled := audit.Event{Type: audit.AuthFailure, User: "mallory", Grant: "g"}
	for range 2 * budgetBurst {
		b.take(disabled)
	}
	if b.takeRefused()[audit.AuthFailure] == 0 {
		t.Error("the flood has no bound")
	}
	for _, grant := range []string{"", "h"} {
		for range budgetBurst {
			b.take(audit.Event{Type: audit.AuthFailure, User: "alice", Grant: grant})
		}
	}
	if refused := b.takeRefused(); len(refused) > 0 {
		t.Errorf("of another user's events, %v were left out", refused)
	}
}

func TestOldEventsAreDeleted(t *testing.T) {
	f := start(t, 100*time.Millisecond)
	f.record(audit.Event{Type: audit.SignIn, Detail: "young", Time: time.Now().Add(time.Hour)})
	f.record(audit.Event{Type: audit.SignIn, Detail: "old"})
	f.eventually("the old event to go", func() bool { return f.details(Filter{}) == "young" })
}
