package console

import (
	"slices"

	"github.com/usher-mcp/usher/internal/admin/operator"
	"github.com/usher-mcp/usher/internal/web"
)

// overviewPage shows what needs attention and the totals, and then the tool calls.
// If the query names a server, it shows only the calls of that.
func overviewPage(v *visit) (web.Panel, error) {
	servers, err := v.operator.Servers(v.ctx)
	if err != nil {
		return web.Panel{}, err
	}
	view := v.usageView(servers)
	usage, err := view.sections()
	if err != nil {
		return web.Panel{}, err
	}
	if view.filter.Server != "" {
		return web.Panel{Title: view.title(), Links: view.linksBack(), Sections: usage}, nil
	}

	v.refreshHealth(servers...)
	attention, err := v.attentionSection(servers)
	if err != nil {
		return web.Panel{}, err
	}
	totals, err := v.totalsSection(servers)
	if err != nil {
		return web.Panel{}, err
	}
	return web.Panel{Title: "Overview", Sections: slices.Insert(usage, 0, attention, totals)}, nil
}

func (v *visit) totalsSection(servers []operator.Server) (web.Section, error) {
	totals, err := v.operator.Store.Totals(v.ctx)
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
