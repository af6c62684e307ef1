package console

import (
	"fmt"
	"strconv"
	"time"

	"github.com/usher-mcp/usher/internal/store"
	"github.com/usher-mcp/usher/internal/web"
)

// mostCalls is the percentage of calls for which the pages say within what time they end.
const mostCalls = 95

// span is a period that the plots of tool calls can show.
type span struct {
	key      string // the value of the parameter span
	name     string
	bars     int
	step     time.Duration // the time that one bar covers
	stepName string
	layout   string // of the time in a bar's label
}

// spans begins with the default.
var spans = []span{
	{"", "Last hour", 60, store.UsageByMinute, "a minute", "15:04"},
	{"day", "Last 24 hours", 48, store.UsageByHalfHour, "half an hour", "Mon 15:04"},
	{"week", "Last 7 days", 56, store.UsageByThreeHours, "three hours", "Jan 2 15:04"},
}

// spanOf returns the span with this key, or else the default.
func spanOf(key string) span {
	for _, s := range spans {
		if s.key == key {
			return s
		}
	}
	return spans[0]
}

// start returns when the first bar begins, if the last one has the time now.
func (s span) start(now time.Time) time.Time {
	return now.UTC().Truncate(s.step).Add(-time.Duration(s.bars-1) * s.step)
}

// timeline is the tool calls of each bar of a span.
type timeline struct {
	span
	first   time.Time
	periods []store.Usage
	total   store.Usage
}

func newTimeline(s span, first time.Time) *timeline {
	return &timeline{span: s, first: first, periods: make([]store.Usage, s.bars)}
}

// add counts calls at a time that is not before the first bar.
func (t *timeline) add(at time.Time, usage *store.Usage) {
	i := int(at.Sub(t.first) / t.step)
	i = min(i, t.bars-1) // another replica's clock may be ahead
	t.periods[i].Add(usage)
	t.total.Add(usage)
}

func (t *timeline) label(i int) string {
	return t.first.Add(time.Duration(i) * t.step).Format(t.layout)
}

func (t *timeline) summary() string {
	return fmt.Sprintf("%s: %s. Each bar covers %s, in UTC.", t.name, callsBar(&t.total).Label, t.stepName)
}

func (t *timeline) plots() *web.Plots {
	calls := t.plot("Calls: "+formatNumber(t.total.Calls()), callsBar)
	calls.Upper = web.Series{Name: "Allowed", Ink: web.AllowedInk}
	calls.Lower = web.Series{Name: "Denied", Ink: web.DeniedInk}

	errors := t.plot("Errors: "+describeErrors(&t.total), errorsBar)
	errors.Lower = web.Series{Ink: web.FailedInk}

	latency := t.plot("Latency", latencyBar)
	if t.total.Timed > 0 {
		latency.Heading += ": " + formatMillis(t.total.MeanMS()) + " on average"
	}
	latency.Unit = " ms"
	latency.Upper = web.Series{Name: fmt.Sprintf("%d%% within", mostCalls), Ink: web.SlowInk}
	latency.Lower = web.Series{Name: "Average", Ink: web.MeanInk}
	return &web.Plots{Plots: []web.Plot{calls, errors, latency}, Table: t.table()}
}

func (t *timeline) plot(heading string, barOf func(*store.Usage) web.Bar) web.Plot {
	plot := web.Plot{
		Heading: heading,
		Summary: t.name + ": " + barOf(&t.total).Label,
		From:    t.label(0),
		Mid:     t.label(t.bars / 2),
		To:      "now",
	}
	for i := range t.periods {
		bar := barOf(&t.periods[i])
		bar.Label = t.label(i) + ": " + bar.Label
		plot.Bars = append(plot.Bars, bar)
	}
	return plot
}

func callsBar(u *store.Usage) web.Bar {
	label := fmt.Sprintf("%s allowed, %s denied", formatNumber(u.Allowed), formatNumber(u.Denied))
	return web.Bar{Label: label, Upper: u.Allowed, Lower: u.Denied}
}

func errorsBar(u *store.Usage) web.Bar {
	return web.Bar{Label: formatNumber(u.Failed) + " " + plural(u.Failed, "error"), Lower: u.Failed}
}

func latencyBar(u *store.Usage) web.Bar {
	if u.Timed == 0 {
		return web.Bar{Label: "no call has ended"}
	}
	mean := u.MeanMS()
	within := u.WithinMS(mostCalls)
	label := fmt.Sprintf("%s on average, %d%% within %s", formatMillis(mean), mostCalls, formatMillis(within))
	return web.Bar{Label: label, Upper: max(0, within-mean), Lower: mean}
}

// table gives the numbers of the periods that have any calls.
func (t *timeline) table() *web.Table {
	table := &web.Table{
		Columns: []string{"From (UTC)", "Allowed", "Denied", "Errors", "Latency"},
		Empty:   "There were no calls.",
	}
	for i := range t.periods {
		u := &t.periods[i]
		if u.Calls() == 0 {
			continue
		}
		table.Rows = append(table.Rows, []web.Cell{
			{Text: t.label(i)},
			{Text: formatNumber(u.Allowed)},
			{Text: formatNumber(u.Denied)},
			{Text: formatNumber(u.Failed)},
			{Text: latencyBar(u).Label},
		})
	}
	return table
}

// describeErrors gives the number of failed calls, and their share of those that have ended.
func describeErrors(u *store.Usage) string {
	if u.Failed == 0 {
		return "0"
	}
	share := 100 * float64(u.Failed) / float64(u.Timed)
	if share < 0.1 {
		return formatNumber(u.Failed) + " (under 0.1%)"
	}
	return fmt.Sprintf("%s (%.1f%%)", formatNumber(u.Failed), share)
}

func formatMillis(ms int64) string {
	if ms < 1000 {
		return formatNumber(ms) + " ms"
	}
	return strconv.FormatFloat(float64(ms)/1000, 'f', 1, 64) + " s"
}
