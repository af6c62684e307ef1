package console

import (
	"fmt"
	"time"

	"github.com/usher-mcp/usher/internal/admin/operator"
	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/store"
	"github.com/usher-mcp/usher/internal/web"
)

// span is a period that the plot of tool calls can show.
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
	{key: "", name: "Last hour", bars: 60, step: time.Minute, stepName: "a minute", layout: "15:04"},
	{key: "day", name: "Last 24 hours", bars: 48, step: time.Hour / 2, stepName: "half an hour", layout: "Mon 15:04"},
	{key: "week", name: "Last 7 days", bars: 56, step: 3 * time.Hour, stepName: "three hours", layout: "Jan 2 15:04"},
}

func overviewPage(v *visit) (web.Panel, error) {
	calls, err := v.toolCallsSection()
	if err != nil {
		return web.Panel{}, err
	}
	totals, err := v.totalsSection()
	if err != nil {
		return web.Panel{}, err
	}
	return web.Panel{Title: "Overview", Sections: append(v.sandboxDangers(), totals, calls)}, nil
}

func (v *visit) totalsSection() (web.Section, error) {
	totals, err := v.operator.Store.Totals(v.ctx)
	if err != nil {
		return web.Section{}, err
	}
	servers, err := v.operator.Servers(v.ctx)
	if err != nil {
		return web.Section{}, err
	}
	serversFigure := figure(int64(len(servers)), "server", serversPath)
	down := v.countFailing(servers)
	if down > 0 {
		serversFigure.Note += ", " + formatNumber(down) + " down"
	}
	return web.Section{Figures: []web.Cell{
		figure(totals.Grants, "grant", grantsPath),
		figure(totals.Users, "user", usersPath),
		figure(totals.Clients, "client", clientsPath),
		serversFigure,
	}}, nil
}

func figure(n int64, noun, path string) web.Cell {
	return web.Cell{Text: formatNumber(n), Note: plural(n, noun), To: path}
}

// countFailing returns how many of the servers failed their latest check. A merge is not counted beside its members.
func (v *visit) countFailing(servers []operator.Server) int {
	down := 0
	for _, s := range servers {
		health := v.healthOf(s)
		if health != nil && health.Err != nil && !health.Rules.IsMerge() {
			down++
		}
	}
	return down
}

func (v *visit) toolCallsSection() (web.Section, error) {
	shown := spanOf(v.param("span"))
	lastBar := time.Now().UTC().Truncate(shown.step)
	firstBar := lastBar.Add(-time.Duration(shown.bars-1) * shown.step)
	minutes, err := v.operator.Store.Activity(v.ctx, firstBar)
	if err != nil {
		return web.Section{}, err
	}
	plot := shown.plot(firstBar, minutes)

	var links []web.Link
	for _, s := range spans {
		links = append(links, web.Link{Text: s.name, To: urlWith(adminPath, "span", s.key), Current: s == shown})
	}
	links = append(links, web.Link{Text: "See each call", To: urlWith(auditPath, "event", audit.ToolCall)})
	return web.Section{Heading: "Tool calls", Text: plot.Summary, Plot: plot, Links: links}, nil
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

// plot sums the calls of each minute into bars, of which the first begins at start.
func (s span) plot(start time.Time, minutes []store.Activity) *web.Plot {
	bars := make([]web.Bar, s.bars)
	for i := range bars {
		bars[i].Label = start.Add(time.Duration(i) * s.step).Format(s.layout)
	}
	var allowed, denied int64
	for _, m := range minutes {
		i := int(m.Minute.Sub(start) / s.step)
		i = min(i, s.bars-1) // another replica's clock may be ahead
		bars[i].Allowed += m.Allowed
		bars[i].Denied += m.Denied
		allowed += m.Allowed
		denied += m.Denied
	}
	const summary = "%s: %s allowed, %s denied. Each bar covers %s, in UTC."
	return &web.Plot{
		Summary: fmt.Sprintf(summary, s.name, formatNumber(allowed), formatNumber(denied), s.stepName),
		From:    bars[0].Label,
		Mid:     bars[s.bars/2].Label,
		To:      "now",
		Bars:    bars,
		Table:   barsTable(bars),
	}
}

// barsTable gives the numbers of the bars that have any calls.
func barsTable(bars []web.Bar) *web.Table {
	table := &web.Table{Columns: []string{"From (UTC)", "Allowed", "Denied"}, Empty: "There were no calls."}
	for _, bar := range bars {
		if bar.Allowed+bar.Denied > 0 {
			row := []web.Cell{{Text: bar.Label}, {Text: formatNumber(bar.Allowed)}, {Text: formatNumber(bar.Denied)}}
			table.Rows = append(table.Rows, row)
		}
	}
	return table
}
