package gateway

import (
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/usher-mcp/usher/internal/mcpwire"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/resource"
	"github.com/usher-mcp/usher/internal/support/limit"
)

// toolLimit is one entry of a server's limits, with what each account has used of it.
type toolLimit struct {
	policy.Limit
	buckets *limit.Buckets
}

// newToolLimits keeps the counts of each entry that before has too, so that a reload gives nobody a fresh burst.
func newToolLimits(entries []policy.Limit, before *server) []toolLimit {
	var kept []toolLimit
	if before != nil {
		kept = slices.Clone(before.limits)
	}
	limits := make([]toolLimit, len(entries))
	for i, entry := range entries {
		same := slices.IndexFunc(kept, func(l toolLimit) bool {
			return l.Rate == entry.Rate && l.Burst == entry.Burst && slices.Equal(l.Tools, entry.Tools)
		})
		if same < 0 {
			limits[i] = toolLimit{Limit: entry, buckets: limit.NewBuckets(entry.Rate, entry.Burst)}
			continue
		}
		limits[i] = kept[same]
		kept = slices.Delete(kept, same, same+1)
	}
	return limits
}

// takeFromLimits counts a tool's call against every limit that names the tool, or against none if one refuses it.
// Call giveBack if the call does not run after all. It is nil only beside a denial.
func (x *exchange) takeFromLimits() (giveBack func(), _ *resource.Denial) {
	s := x.server
	if len(s.limits) == 0 || x.Call.Method != mcpwire.MethodCallTool {
		return func() {}, nil
	}
	tool := x.Call.Name.Value
	key := x.limitKey()
	var taken []*limit.Buckets
	giveBack = func() {
		for _, buckets := range taken {
			buckets.GiveBack(key)
		}
	}
	var longestWait time.Duration
	var strictest int
	for i, l := range s.limits {
		if !x.protected().Server.MayNameTool(l.Tools, tool) {
			continue
		}
		wait := l.buckets.Take(key)
		if wait == 0 {
			taken = append(taken, l.buckets)
		} else if wait > longestWait {
			longestWait = wait
			strictest = i
		}
	}
	if longestWait == 0 {
		return giveBack, nil
	}
	giveBack()
	return nil, x.overLimit(strictest, longestWait)
}

// limitKey names the account and the tool. All tools that are not listed share one key,
// or a caller could invent enough names to push the counts of others out.
func (x *exchange) limitKey() string {
	tool := x.protected().Server.ListedName(x.Call.Name.Value)
	return x.Caller.Subject + "\n" + tool // a tool's name in a call has no control character
}

func (x *exchange) overLimit(index int, wait time.Duration) *resource.Denial {
	seconds := int64(math.Ceil(wait.Seconds()))
	unit := "seconds"
	if seconds == 1 {
		unit = "second"
	}
	reason := fmt.Sprintf("over limit %d: %s", index+1, x.server.limits[index].Limit)
	text := fmt.Sprintf("Not run: you have reached the rate limit for the tool %.200s. Retry in %d %s.",
		x.Call.Name.Value, seconds, unit)
	return x.toolError(resource.RateLimited, reason, text)
}
