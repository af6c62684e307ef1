package console

import (
	"maps"
	"slices"

	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/web"
)

func groupsPage(v *visit) (web.Panel, error) {
	memberCounts, err := v.operator.Store.Groups(v.ctx)
	if err != nil {
		return web.Panel{}, err
	}
	table := list[string]{
		columns: []string{"Group", "Members", "In rules of"},
		empty:   "No user is in a group.",
		key:     func(group string) string { return group },
		cells: func(group string) []web.Cell {
			members := web.Cell{Text: formatNumber(memberCounts[group])}
			return []web.Cell{v.groupNameCell(group), members, v.groupServersCell(group)}
		},
	}.tableFromAll(v, slices.Collect(maps.Keys(memberCounts)))
	const text = "A group exists while it has a member. " +
		"Set a local user's groups on their page; a provider sets those of its own users."
	return web.Panel{
		Title:    "Groups",
		Sections: []web.Section{{Text: text, Form: v.searchForm("Name"), Table: table}},
	}, nil
}

func (v *visit) groupNameCell(group string) web.Cell {
	cell := web.Cell{Text: group, To: urlWith(usersPath, "group", group)}
	if slices.Contains(v.Config.Admins, "group:"+group) {
		cell.Badges = []web.Badge{{Text: "admin"}}
	}
	return cell
}

// groupServersCell links to the servers whose rules or approvals name the group, whether to include or to exclude it.
func (v *visit) groupServersCell(group string) web.Cell {
	namesGroup := func(selectors []string) bool {
		return slices.Contains(selectors, "group:"+group) || slices.Contains(selectors, "!group:"+group)
	}
	inRule := func(rule policy.Rule) bool { return namesGroup(rule.Who) }
	inApproval := func(approval policy.Approval) bool { return namesGroup(approval.By) }
	var links []web.Link
	for _, s := range v.Servers.All() {
		if slices.ContainsFunc(s.Rules, inRule) || slices.ContainsFunc(s.Approvals, inApproval) {
			links = append(links, web.Link{Text: s.Name, To: urlWith(serverPath, "name", s.Name)})
		}
	}
	if len(links) == 0 {
		return web.Cell{Note: "No server"}
	}
	return web.Cell{Links: links}
}
