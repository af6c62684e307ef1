package console

import (
	"fmt"
	"maps"
	"slices"

	"github.com/usher-mcp/usher/internal/admin/operator"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/web"
)

// memberServer returns a merge's member as the list of servers has it.
func memberServer(m *policy.Member) operator.Server {
	return operator.Server{Name: m.Server.Name, Resource: m.Server.Resource, Configured: true, Verified: true}
}

// mergeHealthCell counts the members that failed their latest check. A merge has no health of its own.
func (v *visit) mergeHealthCell(merge *policy.Server) web.Cell {
	var members []operator.Server
	for _, m := range merge.Members {
		members = append(members, memberServer(m))
	}
	cell := web.Cell{Note: fmt.Sprintf("A merge of %d %s.", len(members), plural(len(members), "server"))}
	if down := v.countFailing(members); down > 0 {
		cell.Badges = []web.Badge{{Text: fmt.Sprintf("%d %s down", down, plural(down, "member")), Tone: web.Danger}}
	}
	return cell
}

// membersSection shows each member of a merge, with its health and its tools.
func (v *visit) membersSection(merge *policy.Server) web.Section {
	table := &web.Table{Columns: []string{"Member", "Prefix", "Health", "Tools"}}
	for _, m := range merge.Members {
		s := memberServer(m)
		prefix := web.Cell{Text: m.Prefix + "_", Code: true}
		var renamed []string
		for _, own := range slices.Sorted(maps.Keys(m.Renamed)) {
			renamed = append(renamed, own+" is "+m.Renamed[own])
		}
		prefix.Note = shortList(renamed)
		table.Rows = append(table.Rows, []web.Cell{
			{Text: s.Name, To: serverURL(s)}, prefix, v.healthCell(s), v.toolCountCell(s),
		})
	}
	const text = "Each member's own rules, approvals and limits hold here too."
	return web.Section{Heading: "Members", Text: text, Table: table}
}

// mergesFacts links to the merges that have s as a member, if there are any.
func (v *visit) mergesFacts(s operator.Server) []web.Fact {
	var links []web.Link
	for _, merge := range v.Servers.All() {
		if slices.ContainsFunc(merge.Members, func(m *policy.Member) bool { return m.Server.Resource == s.Resource }) {
			links = append(links, web.Link{Text: merge.Name, To: urlWith(serverPath, "name", merge.Name)})
		}
	}
	if len(links) == 0 || !s.Configured {
		return nil
	}
	return []web.Fact{{Name: "Member of", Cell: web.Cell{Links: links}}}
}
