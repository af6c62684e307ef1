package console

import (
	"strconv"

	"github.com/usher-mcp/usher/internal/admin/rulecheck"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/web"
)

// warningSections returns a section for the warnings about a server's rules, if there are any.
func (v *visit) warningSections(server *policy.Server) ([]web.Section, error) {
	people, err := rulecheck.ReadPeople(v.ctx, v.operator.Store, v.Config, server)
	if err != nil {
		return nil, err
	}
	warnings := rulecheck.Check(v.Servers.Config(), server, people)
	if len(warnings) == 0 {
		return nil, nil
	}
	table := &web.Table{Columns: []string{"Setting", "Warning"}}
	for _, w := range warnings {
		table.Rows = append(table.Rows, []web.Cell{{Text: w.Setting, Code: true}, {Text: w.Message}})
	}
	const text = "These settings load, but probably do not do what was meant. allow[0] is rule 1."
	return []web.Section{{Heading: "Warnings", Text: text, Table: table}}, nil
}

// policySections shows a server's rules, and its approvals and limits if it has any.
func policySections(server *policy.Server) []web.Section {
	sections := []web.Section{rulesSection(server)}
	if len(server.Approvals) > 0 {
		sections = append(sections, approveSection(server.Approvals))
	}
	if len(server.Limits) > 0 {
		sections = append(sections, limitsSection(server.Limits))
	}
	return sections
}

func rulesSection(server *policy.Server) web.Section {
	rules := server.Rules
	table := &web.Table{
		Columns: []string{"Rule", "Who", "Tools", "Prompts", "Resources"},
		Empty:   "The list of rules is empty: nobody may use anything.",
	}
	section := web.Section{Heading: "Rules", Table: table}
	switch {
	case rules == nil && server.IsMerge():
		table.Empty = "The merge has no rules of its own: everybody gets what the members' rules give."
	case rules == nil:
		table.Empty = "There are no rules: everybody may use everything."
	case server.IsMerge():
		section.Text = "These only narrow what the members' own rules give."
	}
	for i, rule := range rules {
		table.Rows = append(table.Rows, []web.Cell{
			{Text: strconv.Itoa(i + 1)},
			listCell(rule.Who),
			ruleToolsCell(rule.Tools, policy.DescribeConditions(rule.Arguments)),
			listCell(rule.Prompts),
			listCell(rule.Resources),
		})
	}
	return section
}

func approveSection(approvals []policy.Approval) web.Section {
	table := &web.Table{Columns: []string{"Tools", "Approved by"}}
	for _, approval := range approvals {
		table.Rows = append(table.Rows, []web.Cell{listCell(approval.Tools), listCell(approval.By)})
	}
	return web.Section{Heading: "Approvals", Text: "Each call of these tools waits for a person.", Table: table}
}

func limitsSection(limits []policy.Limit) web.Section {
	table := &web.Table{Columns: []string{"Limit", "Tools", "For each account and tool"}}
	for i, limit := range limits {
		number := web.Cell{Text: strconv.Itoa(i + 1)}
		table.Rows = append(table.Rows, []web.Cell{number, listCell(limit.Tools), {Text: limit.String()}})
	}
	return web.Section{Heading: "Limits", Table: table}
}

func listCell(entries []string) web.Cell { return web.Cell{Text: shortList(entries), Code: true} }

func ruleToolsCell(tools []string, conditions string) web.Cell {
	cell := listCell(tools)
	if conditions != "" {
		cell.Note = "Only where " + conditions + "."
	}
	return cell
}
