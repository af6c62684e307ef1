package console

import (
	"fmt"
	"slices"
	"time"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/store"
	"github.com/usher-mcp/usher/internal/web"
)

// span is a period that the plot can show.
type span struct {
	key, name, each string
	step            time.Duration
	bars            int
	layout          string
}

var spans = []span{
	{"", "Last hour", "a minute", time.Minute, 60, "15:04"},
	{"day", "Last 24 hours", "half an hour", 30 * time.Minute, 48, "Mon 15:04"},
	{"week", "Last 7 days", "three hours", 3 * time.Hour, 56, "Jan 2 15:04"},
}

func overview(v *visit) (web.Panel, error) {
	s := spans[max(0, slices.IndexFunc(spans, func(s span) bool { return s.key == v.asked("span") }))]
	start := time.Now().UTC().Truncate(s.step).Add(-time.Duration(s.bars-1) * s.step)
	minutes, err := v.op.Store.Activity(v.ctx, start)
	if err != nil {
		return web.Panel{}, err
	}
	totals, err := v.op.Store.Totals(v.ctx)
	if err != nil {
		return web.Panel{}, err
	}
	all, err := v.op.Servers(v.ctx)
	if err != nil {
		return web.Panel{}, err
	}
	down := 0
	for _, s := range all {
		if h := v.health(s); h != nil && h.Err != nil {
			down++
		}
	}
	calls := web.Section{Heading: "Tool calls", Plot: s.plot(start, minutes)}
	calls.Text = calls.Plot.Summary
	for _, other := range spans {
		calls.Links = append(calls.Links, web.Link{Text: other.name, To: at(adminPath, "span", other.key), Current: other == s})
	}
	calls.Links = append(calls.Links, web.Link{Text: "See each call", To: at(auditPath, "event", audit.ToolCall)})
	figure := func(n int64, thing, to string) web.Cell {
		return web.Cell{Text: number(n), Note: thing + either(n == 1, "", "s"), To: to}
	}
	figures := []web.Cell{
		figure(totals.Grants, "grant", grantsPath), figure(totals.Users, "user", usersPath),
		figure(totals.Clients, "client", clientsPath), figure(int64(len(all)), "server", serversPath),
	}
	if down > 0 {
		figures[3].Note += ", " + number(down) + " down"
	}
	sections := append(v.sandboxDangers(), web.Section{Figures: figures}, calls)
	return web.Panel{Title: "Overview", Sections: sections}, nil
}

func (s span) plot(start time.Time, minutes []store.Activity) *web.Plot {
	label := func(i int) string { return start.Add(time.Duration(i) * s.step).Format(s.layout) }
	p := &web.Plot{
		From: label(0), Mid: label(s.bars / 2), To: "now", Bars: make([]web.Bar, s.bars),
		Table: &web.Table{Columns: []string{"From (UTC)", "Allowed", "Denied"}, Empty: "There were no calls."},
	}
	var allowed, denied int64
	for _, m := range minutes {
		b := &p.Bars[min(int(m.Minute.Sub(start)/s.step), s.bars-1)] // another replica's clock may be ahead
		b.Allowed, b.Denied = b.Allowed+m.Allowed, b.Denied+m.Denied
		allowed, denied = allowed+m.Allowed, denied+m.Denied
	}
	for i, b := range p.Bars {
		if p.Bars[i].Label = label(i); b.Allowed+b.Denied > 0 {
			p.Table.Rows = append(p.Table.Rows, []web.Cell{{Text: label(i)}, {Text: number(b.Allowed)}, {Text: number(b.Denied)}})
		}
	}
	p.Summary = fmt.Sprintf("%s: %s allowed, %s denied. Each bar covers %s, in UTC.", s.name, number(allowed), number(denied), s.each)
	return p
}
