package store

import "time"

// The lengths of the periods for which Usage is stored.
const (
	UsageByMinute     = time.Minute
	UsageByHalfHour   = 30 * time.Minute
	UsageByThreeHours = 3 * time.Hour
)

// latencyBounds are those of the histogram in Usage, in milliseconds. Each has a column in the table tool_usage.
var latencyBounds = [...]int64{5, 10, 20, 50, 100, 200, 500, 1000, 2000, 5000, 10_000, 30_000}

// ToolKey names a tool by its server's URL. An empty Tool stands for all names that are not counted one by one.
type ToolKey struct{ Server, Tool string }

// Usage sums up tool calls.
type Usage struct {
	Allowed, Denied int64
	Failed          int64 // of the allowed calls, those that ended in an error

	Timed          int64 // of the allowed calls, those that have a duration
	TotalMS, MaxMS int64
	within         [len(latencyBounds)]int64 // how many took at most each of latencyBounds
}

// Calls returns the number of all calls.
func (u *Usage) Calls() int64 { return u.Allowed + u.Denied }

// AddDuration counts how long one call took.
func (u *Usage) AddDuration(ms int64) {
	u.Timed++
	u.TotalMS += ms
	u.MaxMS = max(u.MaxMS, ms)
	for i, bound := range latencyBounds {
		if ms <= bound {
			u.within[i]++
		}
	}
}

// Add counts the calls of other too.
func (u *Usage) Add(other *Usage) {
	others := other.counters()
	for i, counter := range u.counters() {
		*counter += *others[i]
	}
	u.MaxMS = max(u.MaxMS, other.MaxMS)
}

// counters returns the fields that add up, in the order of usageCounters.
func (u *Usage) counters() []*int64 {
	counters := []*int64{&u.Allowed, &u.Denied, &u.Failed, &u.Timed, &u.TotalMS}
	for i := range u.within {
		counters = append(counters, &u.within[i])
	}
	return counters
}

// MeanMS returns the mean duration, rounded, or 0 if no call has one.
func (u *Usage) MeanMS() int64 {
	if u.Timed == 0 {
		return 0
	}
	return (u.TotalMS + u.Timed/2) / u.Timed
}

// WithinMS returns the shortest time within which that percentage of the timed calls is known to have ended.
// It is an upper bound of the percentile.
func (u *Usage) WithinMS(percent int64) int64 {
	for i, bound := range latencyBounds {
		if 100*u.within[i] >= percent*u.Timed {
			return min(bound, u.MaxMS)
		}
	}
	return u.MaxMS
}
