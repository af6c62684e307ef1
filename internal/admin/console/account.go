package console

import (
	"slices"
	"strings"

	"github.com/usher-mcp/usher/internal/admin/operator"
	"github.com/usher-mcp/usher/internal/identity/names"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/web"
)

func accountPage(v *visit) (web.Panel, error) {
	grants, err := v.operator.Grants(v.ctx, operator.GrantFilter{User: v.user.Name}, v.listPart())
	if err != nil {
		return web.Panel{}, err
	}
	waiting, err := v.approvalSections()
	if err != nil {
		return web.Panel{}, err
	}
	links, err := v.ownLinksSections()
	if err != nil {
		return web.Panel{}, err
	}
	secondFactor, err := v.ownFactorSections()
	if err != nil {
		return web.Panel{}, err
	}
	facts := nonEmptyFacts(
		textFact("User", v.user.Name),
		web.Fact{Name: "Name", Cell: v.ownNameCell()},
		textFact("Email", v.user.Email),
		textFact("Groups", shortList(v.user.Groups)),
	)
	sections := append([]web.Section{{Facts: facts}}, waiting...)
	sections = append(sections, links...)
	sections = append(sections, v.ownGrantsSection(grants))
	sections = append(sections, v.ownTokensSections()...)
	sections = append(sections, secondFactor...)
	sections = append(sections, v.ownPasswordSection())
	return web.Panel{Title: "Your account", Sections: sections}, nil
}

// ownNameCell shows what the user's provider calls them. It is empty for a local user.
func (v *visit) ownNameCell() web.Cell {
	return web.Cell{Text: names.OfUser(v.user.User).Declared, Note: "As you are called at " + v.user.Provider}
}

func (v *visit) ownGrantsSection(grants []operator.Grant) web.Section {
	table := list[operator.Grant]{
		columns: []string{"Application", "Server and tools", "Last used", "Action"},
		empty:   "No application is connected to your account.",
		key:     grantKey,
		cells:   v.ownGrantCells,
	}.table(v, grants)
	section := web.Section{Heading: "Connected applications", Table: table}

	hasOtherPages := table.First != "" || table.Next != ""
	if hasOtherPages || v.param("q") != "" {
		section.Form = v.searchForm("Application")
	}
	if len(grants) > 0 {
		const effect = "Every application loses its access at once, and has to ask you again. Personal tokens end too."
		section.Actions = []web.Action{v.actionRow("revokeall", "Revoke all", effect)}
	}
	return section
}

func (v *visit) ownGrantCells(g operator.Grant) []web.Cell {
	if g.Personal {
		return []web.Cell{v.ownTokenCell(g), v.ownAccessCell(g), v.useCell(g), v.revokeCell(g)}
	}
	used := timeCell(g.UsedAt)
	used.Note = "Connected " + timeCell(g.CreatedAt).Text
	return []web.Cell{applicationCell(g), v.ownAccessCell(g), used, v.revokeCell(g)}
}

// ownAccessCell names the servers of one of the user's grants, with a line for each on what the grant can use there.
func (v *visit) ownAccessCell(g operator.Grant) web.Cell {
	access := g.Access
	if len(access) == 0 {
		return web.Cell{Note: "No server: it only knows who you are."}
	}
	var names, lines []string
	for _, a := range access {
		server := v.Servers.All().ForUser(v.user.ID).Find(a.Resource)
		if server == nil {
			names = append(names, a.Resource)
			lines = append(lines, "This server is no longer available.")
			continue
		}
		var line string
		if server.IsMerge() {
			line = v.describeMergeAccess(g, server, a.Scopes)
		} else {
			line = describeAccess(server, v.user.Who(), a.Scopes)
		}
		if len(access) > 1 {
			line = server.Name + ": " + line
		}
		names = append(names, server.Name)
		lines = append(lines, line)
	}
	if g.Stored().ReadOnly {
		lines = append(lines, readOnlyNote)
	}
	cell := web.Cell{Text: strings.Join(names, ", ")}
	cell.Fold, cell.Note = foldLongLines(strings.Join(lines, "\n"))
	return cell
}

// foldLongLines takes the long lists of tools out of text, since they would fill a phone's screen.
func foldLongLines(text string) (fold *web.Fold, rest string) {
	const maxUnfolded = 120
	var long, short []string
	for line := range strings.SplitSeq(text, "\n") {
		if len(line) > maxUnfolded {
			long = append(long, line)
		} else {
			short = append(short, line)
		}
	}
	if len(long) > 0 {
		fold = &web.Fold{Summary: "What it may use", Text: strings.Join(long, "\n")}
	}
	return fold, strings.Join(short, "\n")
}

// umbrellaTexts describes the scopes that cover more than one tool, or something other than tools.
var umbrellaTexts = []struct{ scope, text string }{
	{policy.AllTools, "any tool that you may use"},
	{policy.ReadTools, "any read-only tool"},
	{policy.AllResources, "resources"},
	{policy.AllPrompts, "prompts"},
}

// describeAccess says what the granted scopes cover on server, as far as the rules of this moment allow it to who.
func describeAccess(server *policy.Server, who policy.Who, granted []string) string {
	scopes := server.AllowedScopes(who, granted)
	var tools []string
	for _, tool := range server.ToolsIn(scopes) {
		if server.Allows(who, policy.Tools, tool.Name) {
			tools = append(tools, tool.Name)
		}
	}

	var parts []string
	if len(tools) > 0 {
		parts = append(parts, shortList(tools))
	}
	for _, umbrella := range umbrellaTexts {
		if slices.Contains(scopes, umbrella.scope) {
			parts = append(parts, umbrella.text)
		}
	}
	var wholeMembers []string
	for _, m := range server.Members {
		if slices.Contains(scopes, m.AllToolsScope()) {
			wholeMembers = append(wholeMembers, m.Server.Name)
		}
	}
	if len(wholeMembers) > 0 {
		parts = append(parts, "any tool that you may use on "+strings.Join(wholeMembers, ", "))
	}
	if len(parts) == 0 {
		return "nothing at present"
	}
	return strings.Join(parts, "; ")
}

func revokeOwnGrant(v *visit) (result, error) { return v.revokePostedGrant(v.user.Name) }

func revokeOwnGrants(v *visit) (result, error) {
	done, err := v.revokeGrants(operator.GrantFilter{User: v.user.Name})
	done.next = accountPath // without the search or the page of a list that is now empty
	return done, err
}
