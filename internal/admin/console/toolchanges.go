package console

import (
	"fmt"
	"slices"
	"strings"

	"github.com/usher-mcp/usher/internal/admin/operator"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/support/visible"
	"github.com/usher-mcp/usher/internal/web"
)

// changesPerPage is less than pageSize, because each change shows a whole definition.
const changesPerPage = 20

func toolChangesURL(s operator.Server) string { return urlWith(changesPath, "name", s.Name) }

// toolChangesNotice returns a section for the page of s if any of its tools wait to be accepted.
func (v *visit) toolChangesNotice(s operator.Server) ([]web.Section, error) {
	health := v.healthOf(s)
	if health == nil {
		return nil, nil
	}
	changes, err := v.operator.ToolChanges(v.ctx, s.Name)
	if err != nil || len(changes) == 0 {
		return nil, err
	}
	count := fmt.Sprintf("%s %s", formatNumber(len(changes)), plural(len(changes), "definition"))
	return []web.Section{{
		Heading: "Changed tools",
		Text:    fmt.Sprintf("Not yet accepted: %s. %s", count, effectOfChanges(health.Rules.ToolChanges)),
		Links:   []web.Link{{Text: "Review the changes", To: toolChangesURL(s)}},
	}}, nil
}

func effectOfChanges(mode string) string {
	switch mode {
	case policy.ChangesBlock:
		return "A new or changed tool is hidden and refused until it is accepted."
	case policy.ChangesWarn:
		return "Clients can use a changed tool, but one that has turned read-only counts as such only once accepted."
	}
	return "This has no effect while tool_changes is allow."
}

// toolChangesPage shows how the tools of the server that the query names differ from what was accepted.
func toolChangesPage(v *visit) (web.Panel, error) {
	s, err := v.findServer()
	if err != nil {
		return web.Panel{}, err
	}
	health := v.healthOf(s)
	if health == nil {
		return web.Panel{}, refuse("This server guards itself, so Usher does not see its tools change.")
	}
	v.refreshHealth(s)
	all, err := v.operator.ToolChanges(v.ctx, s.Name)
	if err != nil {
		return web.Panel{}, err
	}
	part, links := v.partOfChanges(all)
	shown, err := v.operator.WithDifferences(v.ctx, s.Name, part)
	if err != nil {
		return web.Panel{}, err
	}

	intro := web.Section{Text: effectOfChanges(health.Rules.ToolChanges)}
	if len(shown) == 0 {
		intro.Table = &web.Table{Empty: "No change waits."}
	}
	sections := []web.Section{intro}
	for _, change := range shown {
		sections = append(sections, v.changeSection(change))
	}
	end := web.Section{Links: links}
	if len(shown) > 1 {
		const effect = "Accepts each definition on this page, and no other."
		end.Actions = []web.Action{v.acceptRow("Accept all shown", effect, shown...)}
	}
	return web.Panel{
		Title:    "Changed tools of " + s.Name,
		Links:    []web.Link{{Text: "The server", To: serverURL(s)}},
		Sections: append(sections, end),
	}, nil
}

// partOfChanges returns the changes after the one that the query names, with links to the first page and the next.
// If that one has gone, it starts from the first.
func (v *visit) partOfChanges(all []operator.ToolChange) (part []operator.ToolChange, links []web.Link) {
	start := 1 + slices.IndexFunc(all, func(c operator.ToolChange) bool { return c.ID == v.param("after") })
	if start == len(all) {
		start = 0
	}
	if start > 0 {
		links = append(links, web.Link{Text: "First page", To: v.pageURLWith("after", "")})
	}
	part = all[start:]
	if len(part) > changesPerPage {
		part = part[:changesPerPage]
		links = append(links, web.Link{Text: "Next page", To: v.pageURLWith("after", part[changesPerPage-1].ID)})
	}
	return part, links
}

func (v *visit) changeSection(change operator.ToolChange) web.Section {
	seenIn := "Usher's own listing"
	if change.SeenBy != "" {
		seenIn = "The list of " + visible.Line(change.SeenBy) + ", who may have had a say in it"
	}
	name := visible.Line(change.Tool)
	accept := v.acceptRow("Accept", "Accepts this definition, and no later one.", change)
	accept.Of = name
	return web.Section{
		Heading: name,
		Facts: []web.Fact{
			{Name: "Change", Cell: badgeCell(change.Change, web.Warning)},
			textFact("Seen in", seenIn),
			{Name: "Since", Cell: timeCell(change.Since)},
		},
		Table:   differenceTable(change.Difference),
		Actions: []web.Action{accept},
	}
}

// acceptRow returns a button whose form names the definitions by their digests.
func (v *visit) acceptRow(text, effect string, changes ...operator.ToolChange) web.Action {
	var ids []string
	for _, change := range changes {
		ids = append(ids, change.ID)
	}
	row := v.actionRow("accept", text, effect)
	row.Name = "ids"
	row.Value = strings.Join(ids, " ")
	return row
}

// differenceTable has a row for each run of lines that begin with the same sign.
func differenceTable(lines []string) *web.Table {
	table := &web.Table{Columns: []string{"Lines", "Definition"}}
	for len(lines) > 0 {
		sign := lines[0][0]
		var run []string
		for len(lines) > 0 && lines[0][0] == sign {
			run = append(run, keepIndent(lines[0][1:]))
			lines = lines[1:]
		}
		text := web.Cell{Text: strings.Join(run, "\n"), Code: true}
		switch sign {
		case '+':
			table.Rows = append(table.Rows, []web.Cell{badgeCell("added", web.Warning), text})
		case '-':
			table.Rows = append(table.Rows, []web.Cell{badgeCell("removed", web.Danger), text})
		case ' ':
			table.Rows = append(table.Rows, []web.Cell{{Note: "the same"}, text})
		default:
			table.Rows = append(table.Rows, []web.Cell{{Note: "the same"}, {Text: operator.DifferenceGap}})
		}
	}
	return table
}

// keepIndent replaces a line's leading spaces with those that a browser does not drop.
func keepIndent(line string) string {
	text := strings.TrimLeft(line, " ")
	return strings.Repeat("\u00a0", len(line)-len(text)) + text
}

func acceptTools(v *visit) (result, error) {
	ids := v.postedWords("ids")
	if len(ids) == 0 { // which would accept everything
		return result{}, refuse("The form names no definition.")
	}
	accepted, err := v.operator.AcceptTools(v.ctx, v.param("name"), nil, ids)
	if err != nil {
		return result{}, err
	}
	return result{notice: fmt.Sprintf("Accepted %d %s.", len(accepted), plural(len(accepted), "definition"))}, nil
}
