package console

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/usher-mcp/usher/internal/admin/explain"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/servers"
	"github.com/usher-mcp/usher/internal/support/visible"
	"github.com/usher-mcp/usher/internal/web"
)

// audiencesPerPage is how many columns fit beside the tools. Only those of one page are worked out.
const audiencesPerPage = 7

// matrixAnchor ends an address that opens the page at the table.
const matrixAnchor = "#matrix"

// matrixColumn is an audience with what it may use.
type matrixColumn struct {
	heading web.Cell
	label   string // the heading as one line
	explain.Access
}

// matrixSection shows a server's tools, and which groups and other callers may use each.
// The query's q and after select the tools, and its who and column the callers.
func (v *visit) matrixSection(server *policy.Server, health *servers.Health) (web.Section, error) {
	audiences := explain.Audiences(server)
	shown, columnPages := v.audiencesOnPage(audiences)
	isOwn := health == nil || health.Issuer == ""
	matrix := &web.Matrix{Empty: v.whyNoTools(server), ColumnPages: columnPages}
	var columns []matrixColumn
	for _, audience := range shown {
		access, err := v.explainer().AccessOf(v.ctx, server, audience, isOwn)
		if err != nil {
			return web.Section{}, err
		}
		column, err := v.newMatrixColumn(audience, isOwn)
		if err != nil {
			return web.Section{}, err
		}
		column.Access = access
		columns = append(columns, column)
		matrix.Columns = append(matrix.Columns, column.heading)
	}

	tools := server.Catalog.Tools()
	onPage, toolPages := v.toolsOnPage(tools)
	matrix.Totals = totalRows(server, columns)
	for _, tool := range onPage {
		matrix.Tools = append(matrix.Tools, toolRow(server, tool, columns))
	}
	matrix.ToolPages = toolPages

	section := web.Section{Heading: "Who can use what", Text: matrixText(server, len(audiences)), Matrix: matrix}
	if len(tools) > pageSize || len(audiences) > audiencesPerPage || v.param("q") != "" || v.param("who") != "" {
		section.Form = v.searchForm("Tool name", "name", "registered", "user")
		who := web.Field{Name: "who", Label: "Group or other caller", Type: "search", Value: v.param("who")}
		section.Form.Fields = append(section.Form.Fields, who)
		section.Form.Action += matrixAnchor
	}
	return section, nil
}

// columnURL returns the address of the table that begins with the caller at this index.
func (v *visit) columnURL(first int) string {
	return v.pageURLWith("column", strconv.Itoa(first)) + matrixAnchor
}

func matrixText(server *policy.Server, audiences int) string {
	var sentences []string
	if audiences > 1 {
		sentences = append(sentences, "A group's column is for somebody who is in that group alone. "+
			"Whoever is in several gets what each gives, unless a rule excludes one of them.")
	}
	if server.IsMerge() && server.LacksUserTools() {
		sentences = append(sentences,
			"Each user also has the tools of their own linked accounts. Name a user above to see those.")
	}
	return strings.Join(sentences, " ")
}

func (v *visit) whyNoTools(server *policy.Server) string {
	switch {
	case server.NeedsLink:
		return "Each user has the tools that their own account shows. Name a user above to see theirs."
	case len(server.Catalog.Tools()) == 0:
		return "No tools are known."
	case v.listPart().After != "":
		return "There is nothing more."
	}
	return "No tool matches this search."
}

// audiencesOnPage always returns the first of all, which is everyone, so that there is a column to compare with.
func (v *visit) audiencesOnPage(all []explain.Audience) (shown []explain.Audience, pages []web.Link) {
	const size = audiencesPerPage - 1
	search := strings.ToLower(v.param("who"))
	found := slices.DeleteFunc(slices.Clone(all[1:]), func(a explain.Audience) bool {
		return !strings.Contains(strings.ToLower(a.String()), search)
	})
	first, err := strconv.Atoi(v.param("column"))
	if err != nil || first < 0 || first >= len(found) {
		first = 0
	}
	end := min(first+size, len(found))
	if first > 0 {
		to := v.columnURL(max(0, first-size))
		pages = append(pages, web.Link{Text: "Previous callers", To: to})
	}
	if end < len(found) {
		text := fmt.Sprintf("Next callers (%s more)", formatNumber(len(found)-end))
		pages = append(pages, web.Link{Text: text, To: v.columnURL(end)})
	}
	return slices.Concat(all[:1], found[first:end]), pages
}

// toolsOnPage searches and pages the tools as any list does.
func (v *visit) toolsOnPage(all []policy.Tool) (shown []policy.Tool, pages []web.Link) {
	table := list[policy.Tool]{
		key: func(tool policy.Tool) string { return tool.Name },
		cells: func(tool policy.Tool) []web.Cell {
			shown = append(shown, tool)
			return nil
		},
	}.tableFromAll(v, all)
	if table.First != "" {
		pages = append(pages, web.Link{Text: "First tools", To: table.First + matrixAnchor})
	}
	if table.Next != "" {
		pages = append(pages, web.Link{Text: "Next tools", To: table.Next + matrixAnchor})
	}
	return shown, pages
}

// newMatrixColumn returns a column without its Access. isOwn says that its users and clients are Usher's.
func (v *visit) newMatrixColumn(a explain.Audience, isOwn bool) (matrixColumn, error) {
	kind, name, _ := strings.Cut(a.Selector, ":")
	heading := web.Cell{Text: name, Note: kind}
	switch {
	case a.Selector == "*":
		return matrixColumn{heading: web.Cell{Text: "Anyone", Note: "in no group"}, label: "Anyone"}, nil
	case a.Also != "":
		_, also, _ := strings.Cut(a.Also, ":")
		heading = web.Cell{Text: name + " + " + also, Note: "in both"}
	case isOwn && kind == "group":
		heading.To = urlWith(usersPath, "group", name)
	case isOwn && kind == "user":
		directory, err := v.lookUpNames([]string{name}, nil)
		if err != nil {
			return matrixColumn{}, err
		}
		heading = v.userCell(directory.User(name))
		heading.Note = cmp.Or(heading.Note, kind)
	}
	if kind == "group" {
		return matrixColumn{heading: heading, label: heading.Text}, nil
	}
	return matrixColumn{heading: heading, label: a.String()}, nil
}

// totalRows counts each column's tools, and adds the prompts and resources, which Usher does not list.
func totalRows(server *policy.Server, columns []matrixColumn) []web.MatrixRow {
	tools := server.Catalog.Tools()
	title := "All tools"
	if len(tools) == 0 {
		title = "Connect"
	}
	return []web.MatrixRow{
		matrixRow(web.Cell{Text: title}, columns, func(a explain.Access) web.Mark { return totalMark(a, tools) }),
		matrixRow(web.Cell{Text: "Prompts"}, columns, func(a explain.Access) web.Mark { return extentMark(a.Prompts) }),
		matrixRow(web.Cell{Text: "Resources"}, columns, func(a explain.Access) web.Mark {
			return extentMark(a.Resources)
		}),
	}
}

func matrixRow(title web.Cell, columns []matrixColumn, markOf func(explain.Access) web.Mark) web.MatrixRow {
	row := web.MatrixRow{Title: title}
	for _, column := range columns {
		mark := markOf(column.Access)
		mark.Column = column.label
		row.Marks = append(row.Marks, mark)
	}
	return row
}

func toolRow(server *policy.Server, tool policy.Tool, columns []matrixColumn) web.MatrixRow {
	const summaryLength, descriptionLength = 90, 4000
	title := web.Cell{Text: tool.Name, Code: true}
	switch {
	case tool.ReadOnly:
		title.Badges = []web.Badge{{Text: "read-only", Tone: web.Calm}}
	case tool.Destructive:
		title.Badges = []web.Badge{{Text: "destructive", Tone: web.Danger}}
	}
	if server.IsBlocked(tool.Name) {
		title.Badges = append(title.Badges, web.Badge{Text: "blocked", Tone: web.Warning})
	}
	row := matrixRow(title, columns, func(a explain.Access) web.Mark {
		verdict, ok := a.Tools[tool.Name]
		if !ok {
			return refusedMark(a.Server.Reason)
		}
		return verdictMark(verdict)
	})

	row.Summary = visible.Shorten(tool.Description, summaryLength)
	switch {
	case utf8.RuneCountInString(tool.Description) > descriptionLength:
		row.Description = visible.Shorten(tool.Description, descriptionLength)
	case row.Summary != visible.Shorten(tool.Description, descriptionLength):
		row.Description = strings.TrimSpace(tool.Description)
	}
	return row
}

func refusedMark(reason string) web.Mark {
	return web.Mark{Badge: web.Badge{Text: "no"}, Refused: true, Reason: reason}
}

func verdictMark(verdict explain.Verdict) web.Mark {
	if !verdict.Allowed {
		return refusedMark(verdict.Reason)
	}
	mark := web.Mark{Badge: web.Badge{Text: "yes", Tone: toneOf(verdict)}}
	mark.Reason = strings.Join(append([]string{sentence(verdict.Reason)}, verdict.Restrictions()...), " ")
	var notes []string
	switch {
	case verdict.NeedsApproval && verdict.Conditional:
		mark.Text = "if approved"
		notes = append(notes, "conditions")
	case verdict.NeedsApproval:
		mark.Text = "if approved"
	case verdict.Conditional:
		mark.Text = "conditions"
	}
	if len(verdict.Limits) > 0 {
		notes = append(notes, "limited")
	}
	mark.Note = strings.Join(notes, ", ")
	return mark
}

func totalMark(access explain.Access, tools []policy.Tool) web.Mark {
	if !access.Server.Allowed {
		return refusedMark(access.Server.Reason)
	}
	mark := web.Mark{Badge: web.Badge{Text: "yes", Tone: web.Calm}, Reason: access.Server.Reason}
	allowed := 0
	for _, tool := range tools {
		if access.Tools[tool.Name].Allowed {
			allowed++
		}
	}
	if len(tools) > 0 {
		mark.Text = formatNumber(allowed) + " of " + formatNumber(len(tools))
	}
	return mark
}

func extentMark(extent explain.Extent) web.Mark {
	switch extent {
	case explain.All:
		return web.Mark{Badge: web.Badge{Text: "all", Tone: web.Calm}}
	case explain.Some:
		return web.Mark{Badge: web.Badge{Text: "some", Tone: web.Warning}}
	default:
		return refusedMark("")
	}
}
