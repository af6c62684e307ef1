package auditlog

import (
	"testing"
	"time"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/resource"
	"github.com/usher-mcp/usher/internal/store"
)

// begin records a tool call that is running.
func (f *fixture) begin(tool string) *audit.Progress {
	progress := new(audit.Progress)
	f.record(audit.Event{Type: audit.ToolCall, Decision: resource.Allowed, Tool: tool, Progress: progress})
	return progress
}

func (f *fixture) awaitStored(like audit.Event) {
	f.Helper()
	f.eventually(like.Tool+" "+like.Outcome, func() bool { return len(f.find(Filter{Like: like})) == 1 })
}

func TestEachCallIsOneEventWithItsOutcome(t *testing.T) {
	f := start(t, 0)
	slow, stubborn := f.begin("slow"), f.begin("stubborn")
	f.begin("endless")
	f.begin("quick").End(audit.Ending{Outcome: audit.OK, Duration: 1100 * time.Microsecond})
	f.awaitStored(audit.Event{Tool: "quick", Outcome: audit.OK, DurationMS: 2})
	f.awaitStored(audit.Event{Tool: "endless"})

	accept := f.refuse()
	slow.End(audit.Ending{Outcome: audit.ToolError, Duration: time.Minute})
	f.eventually("the line in the log", func() bool { return f.logged(`"event":"call_ended"`) == 1 })
	accept()
	f.awaitStored(audit.Event{Tool: "slow", Outcome: audit.ToolError, DurationMS: 60_000})

	stubborn.Cancel(time.Second)
	f.awaitStored(audit.Event{Tool: "stubborn", Outcome: audit.Cancelled})
	stubborn.End(audit.Ending{Outcome: audit.OK})
	f.awaitStored(audit.Event{Tool: "stubborn", Outcome: audit.OK})

	f.begin("last")
	f.close()
	f.equal("ended by the stop", len(f.find(Filter{Like: audit.Event{Reason: "Usher stopped"}})), 2)
	f.equal("stored", len(f.find(Filter{})), 5)
	f.equal("logged", f.logged(`"event":"tool_call"`), 5)
	allowed, _ := f.calls()
	f.equal("counted", allowed, int64(5))
}

func TestASlowCallThatEndsWithoutAnOutcomeSaysWhy(t *testing.T) {
	f := start(t, 0)
	progress := f.begin("asks")
	f.awaitStored(audit.Event{Tool: "asks"})
	progress.End(audit.Ending{Reason: "no outcome: it asks", Duration: time.Second})
	f.awaitStored(audit.Event{Tool: "asks", Reason: "no outcome: it asks"})
	f.equal("events", len(f.find(ofType(audit.ToolCall))), 1)
}

func TestRunningCallsTakeNoRoomInTheQueue(t *testing.T) {
	f := start(t, 0)
	f.close() // so that the test is the only writer
	for range maxWaitingCalls {
		f.begin("open")
	}
	f.writer.writeCalls(false)
	f.record(audit.Event{Type: audit.ToolCall, User: "bob"})
	f.equal("waiting", len(f.writer.calls.waiting), 1)
	f.equal("lost", f.writer.calls.lost[0].Load(), int64(0))
}

func TestOnlyToolCallsCountAsActivity(t *testing.T) {
	f := start(t, 0)
	for _, eventType := range queuedTypes[1:] {
		f.record(audit.Event{Type: eventType, Decision: resource.Allowed, Detail: eventType})
	}
	f.close()
	for _, eventType := range queuedTypes[1:] {
		f.equal(eventType, f.details(ofType(eventType)), eventType)
	}
	allowed, denied := f.calls()
	f.equal("calls", allowed+denied, int64(0))
}

func TestOldEventsAndArgumentsAreFound(t *testing.T) {
	f := start(t, 0)
	const old = `{"time":"2026-01-02T03:04:05Z","level":"INFO","msg":"audit","event":"tool_call",` +
		`"decision":"forbidden","detail":"old"}` + "\n"
	f.ok(f.store.AddAudit(t.Context(), store.AuditBatch{ID: "0", Lines: old, Denied: 1}))
	f.record(audit.Event{Type: audit.ToolCall, Detail: "new", Arguments: `{"path":"/A"}`})
	f.close()
	f.equal("the old", f.details(Filter{Like: audit.Event{Type: audit.ToolCall, Decision: "forbidden"}}), "old")
	f.equal("by an argument", f.details(Filter{Search: `"path":"/a"`}), "new")
}
