package auditlog

import (
	"context"
	"time"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/resource"
	"github.com/usher-mcp/usher/internal/store"
)

// maxNamedTools is how many tools of one server a process counts by name, in each of the store's longest periods.
// Only listed names count, but a backend may list new ones without end.
const maxNamedTools = 500

// usageCounter sums up tool calls by server and tool, for the overview. The zero value is ready to use.
type usageCounter struct {
	period time.Time                  // the start of the one that named is for
	named  map[string]map[string]bool // by server, the tools that are counted by name
}

// sum returns the usage of the tool calls among events.
func (c *usageCounter) sum(events []audit.Event) map[store.ToolKey]*store.Usage {
	period := time.Now().Truncate(store.UsageByThreeHours)
	if !period.Equal(c.period) {
		c.period = period
		c.named = map[string]map[string]bool{}
	}
	sums := map[store.ToolKey]*store.Usage{}
	for i := range events {
		call := &events[i]
		if call.Type != audit.ToolCall {
			continue
		}
		key := store.ToolKey{Server: call.Server, Tool: c.takeName(call)}
		usage := sums[key]
		if usage == nil {
			usage = new(store.Usage)
			sums[key] = usage
		}
		countCall(usage, call)
	}
	return sums
}

// takeName returns the name under which a call counts. It is empty if the tool is not listed, or is one too many.
func (c *usageCounter) takeName(call *audit.Event) string {
	if !call.ToolListed {
		return ""
	}
	named := c.named[call.Server]
	if named[call.Tool] {
		return call.Tool
	}
	if len(named) == maxNamedTools {
		return ""
	}
	if named == nil {
		named = map[string]bool{}
		c.named[call.Server] = named
	}
	named[call.Tool] = true
	return call.Tool
}

// countCall counts a cancelled call as neither failed nor timed, since that outcome may yet give way to another.
func countCall(usage *store.Usage, call *audit.Event) {
	if call.Decision != resource.Allowed {
		usage.Denied++
		return
	}
	usage.Allowed++
	if call.Outcome == "" || call.Outcome == audit.Cancelled {
		return
	}
	usage.AddDuration(call.DurationMS)
	if call.Outcome != audit.OK {
		usage.Failed++
	}
}

// pruneUsage deletes the sums that the overview no longer shows, and those that are past the retention.
func (w *Writer) pruneUsage(ctx context.Context) {
	var before time.Time
	if w.Retention > 0 {
		before = time.Now().Add(-w.Retention)
	}
	if err := w.Store.PruneUsage(ctx, before); err != nil && ctx.Err() == nil {
		w.Log.Error("cannot delete old counts of tool calls; will keep trying", "error", err.Error())
	}
}
