package auditlog

import (
	"fmt"
	"testing"
	"time"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/resource"
	"github.com/usher-mcp/usher/internal/store"
)

// usage returns the stored sums by the tool's name.
func (f *fixture) usage() map[string]string {
	tools, err := f.store.UsageByTool(f.Context(), store.UsageFilter{Step: store.UsageByMinute})
	f.ok(err)
	sums := map[string]string{}
	for _, u := range tools {
		const format = "%d allowed, %d denied, %d failed, %d timed, %d ms"
		sums[u.Tool] = fmt.Sprintf(format, u.Allowed, u.Denied, u.Failed, u.Timed, u.TotalMS)
	}
	return sums
}

func (f *fixture) beginListed(tool string) *audit.Progress {
	e := audit.Event{Type: audit.ToolCall, Decision: resource.Allowed, Tool: tool, ToolListed: true}
	e.Progress = new(audit.Progress)
	f.record(e)
	return e.Progress
}

func TestEachCallCountsOnceWithItsLastOutcome(t *testing.T) {
	f := start(t, 0)
	slow, stubborn := f.beginListed("slow"), f.beginListed("stubborn")
	for _, outcome := range append([]string{""}, audit.Outcomes...) {
		f.beginListed("quick").End(audit.Ending{Outcome: outcome, Duration: 2 * time.Millisecond})
	}
	f.record(audit.Event{Type: audit.ToolCall, Decision: resource.Forbidden, Tool: "quick", ToolListed: true})
	f.record(audit.Event{Type: audit.PromptGet, Decision: resource.Allowed})
	f.awaitStored(audit.Event{Tool: "slow"})

	stubborn.Cancel(time.Second)
	f.awaitStored(audit.Event{Tool: "stubborn", Outcome: audit.Cancelled})
	stubborn.End(audit.Ending{Outcome: audit.OK, Duration: 3 * time.Second})
	slow.End(audit.Ending{Outcome: audit.Error, Duration: time.Minute})
	f.close()

	usage := f.usage()
	f.equal("tools", len(usage), 3)
	f.equal("quick", usage["quick"], "5 allowed, 1 denied, 2 failed, 3 timed, 6 ms")
	f.equal("slow", usage["slow"], "1 allowed, 0 denied, 1 failed, 1 timed, 60000 ms")
	f.equal("stubborn", usage["stubborn"], "1 allowed, 0 denied, 0 failed, 1 timed, 3000 ms")
}

func TestTheNamesThatAreCountedAreBounded(t *testing.T) {
	t.Parallel()
	var calls []audit.Event
	for i := range maxNamedTools + 10 {
		name := fmt.Sprint("tool", i)
		calls = append(calls,
			audit.Event{Type: audit.ToolCall, Server: "invented", Tool: name},
			audit.Event{Type: audit.ToolCall, Server: "listed", Tool: name, ToolListed: true})
	}
	calls = append(calls, audit.Event{Type: audit.ToolCall, Server: "other", Tool: "own", ToolListed: true})
	sums := new(usageCounter).sum(calls)
	if len(sums) != maxNamedTools+3 {
		t.Errorf("there are %d sums", len(sums))
	}
	for key, want := range map[store.ToolKey]int64{
		{Server: "invented"}:           maxNamedTools + 10,
		{Server: "listed"}:             10,
		{Server: "other", Tool: "own"}: 1,
	} {
		if got := sums[key]; got == nil || got.Denied != want {
			t.Errorf("%+v: got %+v, want %d calls", key, got, want)
		}
	}
}
