package store

import (
	"fmt"
	"testing"
	"time"
)

func init() {
	suite["UsageCountsEachBatchOnce"] = usageCountsEachBatchOnce
	suite["UsageCountsALateOutcomeOnce"] = usageCountsALateOutcomeOnce
	suite["UsageIsPruned"] = usageIsPruned
}

// callsOf returns allowed calls that took these milliseconds.
func callsOf(durations ...int64) *Usage {
	u := &Usage{Allowed: int64(len(durations))}
	for _, ms := range durations {
		u.AddDuration(ms)
	}
	return u
}

func TestUsageGivesTheMeanAndABoundOfThePercentile(t *testing.T) {
	t.Parallel()
	mostlyQuick := callsOf(40_000)
	for range 19 {
		mostlyQuick.Add(callsOf(7))
	}
	for name, c := range map[string]struct {
		usage        *Usage
		mean, within int64
	}{
		"no calls":             {callsOf(), 0, 0},
		"at most the longest":  {callsOf(21, 22), 22, 22},
		"one slow call in 20":  {mostlyQuick, 2007, 10},
		"beyond the histogram": {callsOf(1, 89_999), 45_000, 89_999},
	} {
		if mean, within := c.usage.MeanMS(), c.usage.WithinMS(95); mean != c.mean || within != c.within {
			t.Errorf("%s: the mean is %d ms, and 95 %% are within %d", name, mean, within)
		}
	}
}

func usageCountsEachBatchOnce(t *db) {
	stores, ctx := []*Store{t.open(), t.open()}, t.Context()
	read, write, unnamed := ToolKey{"a", "read"}, ToolKey{"b", "write"}, ToolKey{"b", ""}
	repeated := batchAt(1, "r")
	repeated.Usage = map[ToolKey]*Usage{write: callsOf(700), {"b", "n\x00l"}: {Denied: 1}}
	for _, err := range race(func(i int) error {
		own := batchAt(i%2, "o")
		own.Usage = map[ToolKey]*Usage{read: callsOf(int64(i)), write: {Denied: 1}}
		return stores[i%2].AddAudit(ctx, own, repeated)
	}) {
		t.ok(err)
	}
	writes := callsOf(700)
	writes.Denied = racers
	want := []*ToolUsage{{read, *callsOf(0, 1, 2, 3, 4, 5, 6, 7)}, {unnamed, Usage{Denied: 1}}, {write, *writes}}
	for _, s := range usageSteps {
		t.gives(want)(stores[0].UsageByTool(ctx, UsageFilter{Step: s.step}))
	}
	t.gives(want[1:])(stores[1].UsageByTool(ctx, UsageFilter{Step: UsageByMinute, Server: "b"}))
	latest := UsageFilter{Step: UsageByMinute, Since: minute(1), Server: "a", Tool: new("read")}
	t.gives([]*PeriodUsage{{minute(1), *callsOf(1, 3, 5, 7)}})(stores[1].UsageByPeriod(ctx, latest))
}

func usageCountsALateOutcomeOnce(t *db) {
	s, tool := t.open(), ToolKey{"a", "slow"}
	begun := batchAt(0, "begun")
	begun.Usage = map[ToolKey]*Usage{tool: {Allowed: 1}}
	ended := AuditBatch{ID: begun.ID, Lines: "ended", Last: begun.Last, Replaces: true}
	ended.Usage = map[ToolKey]*Usage{tool: {Failed: 1}}
	for range 2 {
		t.ok(s.AddAudit(t.Context(), begun, ended))
	}
	want := []*ToolUsage{{tool, Usage{Allowed: 1, Failed: 1}}}
	t.gives(want)(s.UsageByTool(t.Context(), UsageFilter{Step: UsageByMinute}))
}

func usageIsPruned(t *db) {
	s, ctx := t.open(), t.Context()
	for _, hours := range []time.Duration{0, 6, 48, 8 * 24} {
		b := AuditBatch{ID: fmt.Sprint(hours), Last: time.Now().Add(-hours * time.Hour)}
		b.Usage = map[ToolKey]*Usage{{"a", "read"}: callsOf(1)}
		t.ok(s.AddAudit(ctx, b))
	}
	t.ok(s.PruneUsage(ctx, time.Time{}))
	t.rows(s, "tool_usage", 3+2+1)
	t.ok(s.PruneUsage(ctx, time.Now().Add(-time.Hour)))
	t.rows(s, "tool_usage", 3)
}
