package console

import (
	"cmp"
	"fmt"
	"net/url"
	"slices"
	"time"

	"github.com/usher-mcp/usher/internal/admin/operator"
	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/store"
	"github.com/usher-mcp/usher/internal/support/visible"
	"github.com/usher-mcp/usher/internal/web"
)

// usageView is the part of the overview that shows tool calls: all, those of one server, or those of one of its tools.
type usageView struct {
	*visit
	servers []operator.Server
	span    span
	filter  store.UsageFilter
}

// usageView reads the parameters span, server (a name or a URL) and tool.
func (v *visit) usageView(servers []operator.Server) *usageView {
	shown := spanOf(v.param("span"))
	filter := store.UsageFilter{Step: shown.step, Since: shown.start(time.Now()), Server: v.param("server")}
	if i := slices.IndexFunc(servers, func(s operator.Server) bool { return s.Name == filter.Server }); i >= 0 {
		filter.Server = servers[i].Resource
	}
	if tool := v.query.Get("tool"); tool != "" && filter.Server != "" {
		filter.Tool = &tool
	}
	return &usageView{visit: v, servers: servers, span: shown, filter: filter}
}

// nameOf returns the name of the server with this URL, or the URL if that server has gone.
func (u *usageView) nameOf(resource string) string {
	for _, s := range u.servers {
		if s.Resource == resource {
			return s.Name
		}
	}
	return resource
}

// urlFor returns the address of the view of a tool, of a server if the tool is empty, or of all if both are.
func (u *usageView) urlFor(key store.ToolKey) string {
	return urlOf(adminPath, url.Values{"span": {u.span.key}, "server": {u.nameOf(key.Server)}, "tool": {key.Tool}})
}

func (u *usageView) title() string {
	server := visible.Line(u.nameOf(u.filter.Server))
	if u.filter.Tool != nil {
		return "Calls of " + visible.Line(*u.filter.Tool) + " on " + server
	}
	return "Calls on " + server
}

func (u *usageView) linksBack() []web.Link {
	links := []web.Link{{Text: "All servers", To: u.urlFor(store.ToolKey{})}}
	if u.filter.Tool != nil {
		links = append(links, web.Link{Text: "All tools", To: u.urlFor(store.ToolKey{Server: u.filter.Server})})
	}
	return links
}

func (u *usageView) sections() ([]web.Section, error) {
	calls, err := u.readTimeline()
	if err != nil {
		return nil, err
	}
	sections := []web.Section{u.plotsSection(calls)}
	if u.filter.Tool != nil {
		return sections, nil
	}
	tools, err := u.operator.Store.UsageByTool(u.ctx, u.filter)
	if err != nil || len(tools) == 0 {
		return sections, err
	}
	if u.filter.Server == "" {
		sections = append(sections, u.serversSection(tools))
	}
	return append(sections, u.toolsSection(tools)), nil
}

func (u *usageView) readTimeline() (*timeline, error) {
	calls := newTimeline(u.span, u.filter.Since)
	periods, err := u.operator.Store.UsageByPeriod(u.ctx, u.filter)
	if err != nil {
		return nil, err
	}
	isFiltered := u.filter.Server != ""
	for _, p := range periods {
		if !isFiltered { // these come from Activity, which also has the calls that an earlier release has counted
			p.Allowed = 0
			p.Denied = 0
		}
		calls.add(p.Start, &p.Usage)
	}
	if isFiltered {
		return calls, nil
	}
	minutes, err := u.operator.Store.Activity(u.ctx, u.filter.Since)
	for _, m := range minutes {
		calls.add(m.Minute, &store.Usage{Allowed: m.Allowed, Denied: m.Denied})
	}
	return calls, err
}

func (u *usageView) plotsSection(calls *timeline) web.Section {
	section := web.Section{Heading: "Tool calls", Text: calls.summary(), Plots: calls.plots()}
	for _, s := range spans {
		link := web.Link{Text: s.name, To: u.pageURLWith("span", s.key), Current: s == u.span}
		section.Views = append(section.Views, link)
	}
	events := url.Values{"event": {audit.ToolCall}, "server": {u.filter.Server}}
	if u.filter.Tool != nil {
		events.Set("q", *u.filter.Tool)
	}
	section.Links = []web.Link{{Text: "See each call", To: urlOf(auditPath, events)}}
	return section
}

// serversSection is given tools in the order of their servers.
func (u *usageView) serversSection(tools []*store.ToolUsage) web.Section {
	var sums []*store.ToolUsage
	for _, tool := range tools {
		if len(sums) == 0 || sums[len(sums)-1].Server != tool.Server {
			sums = append(sums, &store.ToolUsage{ToolKey: store.ToolKey{Server: tool.Server}})
		}
		sums[len(sums)-1].Add(&tool.Usage)
	}
	toolOrders[0].sort(sums)
	nameCell := func(key store.ToolKey) web.Cell { return web.Cell{Text: u.nameOf(key.Server), To: u.urlFor(key)} }
	return web.Section{Heading: "By server", Table: usageTable("Server", sums, nameCell)}
}

// toolOrder is a way to choose the tools that are shown: those with the highest figure.
type toolOrder struct {
	key, name string // key is the value of the parameter order
	figure    func(*store.Usage) int64
}

// toolOrders begins with the default.
var toolOrders = []toolOrder{
	{"", "Most called", (*store.Usage).Calls},
	{"denied", "Most denied", func(u *store.Usage) int64 { return u.Denied }},
	{"errors", "Most errors", func(u *store.Usage) int64 { return u.Failed }},
	{"latency", "Slowest", (*store.Usage).MeanMS},
}

func (o toolOrder) sort(tools []*store.ToolUsage) {
	slices.SortStableFunc(tools, func(a, b *store.ToolUsage) int {
		return cmp.Or(cmp.Compare(o.figure(&b.Usage), o.figure(&a.Usage)), cmp.Compare(b.Calls(), a.Calls()))
	})
}

func (u *usageView) toolsSection(tools []*store.ToolUsage) web.Section {
	section := web.Section{Heading: "By tool"}
	chosen := max(0, slices.IndexFunc(toolOrders, func(o toolOrder) bool { return o.key == u.param("order") }))
	for i, o := range toolOrders {
		link := web.Link{Text: o.name, To: u.pageURLWith("order", o.key) + "#by-tool", Current: i == chosen}
		section.Views = append(section.Views, link)
	}
	section.ID = "by-tool"
	toolOrders[chosen].sort(tools)

	shown := 10
	if u.filter.Server != "" {
		shown = pageSize
	}
	if len(tools) > shown {
		section.Text = fmt.Sprintf("The first %d of %s.", shown, formatNumber(len(tools)))
		tools = tools[:shown]
	}
	if slices.ContainsFunc(tools, func(t *store.ToolUsage) bool { return t.Tool == "" }) {
		section.Text += " Names that a server does not list are counted together."
	}
	section.Table = usageTable("Tool", tools, u.toolCell)
	return section
}

func (u *usageView) toolCell(key store.ToolKey) web.Cell {
	cell := web.Cell{Text: visible.Line(key.Tool), Code: true, To: u.urlFor(key)}
	if key.Tool == "" {
		cell = web.Cell{Text: "Other names"}
	}
	if u.filter.Server == "" {
		cell.Note = u.nameOf(key.Server)
	}
	return cell
}

// usageTable draws each figure as a bar. Calls and latency compare with the other rows', and denials and errors
// with the row's own calls.
func usageTable(first string, rows []*store.ToolUsage, nameCell func(store.ToolKey) web.Cell) *web.Table {
	var mostCalled, slowest int64
	for _, row := range rows {
		mostCalled = max(mostCalled, row.Calls())
		slowest = max(slowest, row.MeanMS())
	}
	table := &web.Table{Columns: []string{first, "Calls", "Denied", "Errors", "Latency"}}
	for _, row := range rows {
		table.Rows = append(table.Rows, []web.Cell{
			nameCell(row.ToolKey),
			meterCell(formatNumber(row.Calls()), row.Calls(), mostCalled, web.AllowedInk),
			meterCell(formatNumber(row.Denied), row.Denied, row.Calls(), web.DeniedInk),
			meterCell(describeErrors(&row.Usage), row.Failed, row.Timed, web.FailedInk),
			meterCell(describeLatency(&row.Usage), row.MeanMS(), slowest, web.MeanInk),
		})
	}
	return table
}

func meterCell(text string, value, of int64, ink web.Ink) web.Cell {
	return web.Cell{Text: text, Meter: &web.Meter{Value: value, Of: of, Ink: ink}}
}

func describeLatency(u *store.Usage) string {
	if u.Timed == 0 {
		return "–"
	}
	return fmt.Sprintf("%s, %d%% ≤ %s", formatMillis(u.MeanMS()), mostCalls, formatMillis(u.WithinMS(mostCalls)))
}
