package console

import (
	"fmt"
	"slices"

	"github.com/usher-mcp/usher/internal/admin/operator"
	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/identity/linked/thirdparty"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/servers"
	"github.com/usher-mcp/usher/internal/web"
)

// serverPage shows the server that the query names.
func serverPage(v *visit) (web.Panel, error) {
	s, err := v.findServer()
	if err != nil {
		return web.Panel{}, err
	}
	v.refreshHealth(s)
	health := v.healthOf(s)
	inForce := v.policyOf(s)

	sections := []web.Section{{Facts: v.serverFacts(s, health)}}
	if inForce != nil && inForce.IsMerge() {
		sections = append(sections, v.membersSection(inForce))
	} else if inForce != nil && !inForce.SelfGuarded {
		notice, err := v.toolChangesNotice(s)
		if err != nil {
			return web.Panel{}, err
		}
		sections = append(sections, notice...)
	}
	if !s.Configured {
		sections = append(sections, v.proofSection(s))
	}
	if inForce != nil {
		access, err := v.accessSections(inForce, health)
		if err != nil {
			return web.Panel{}, err
		}
		sections = append(sections, access...)
		sections = append(sections, v.toolsSection(inForce))
	}
	return web.Panel{
		Title:    s.Name,
		Links:    []web.Link{{Text: "Its events", To: urlWith(auditPath, "server", s.Resource)}},
		Sections: sections,
	}, nil
}

// accessSections says who may use what on a server that is in force.
func (v *visit) accessSections(server *policy.Server, health *servers.Health) ([]web.Section, error) {
	warnings, err := v.warningSections(server)
	if err != nil {
		return nil, err
	}
	mayCall, err := v.mayCallSections(server, health)
	if err != nil {
		return nil, err
	}
	return slices.Concat(warnings, mayCall, policySections(server)), nil
}

// findServer returns the server that a query made by serverURL names.
func (v *visit) findServer() (operator.Server, error) {
	all, err := v.operator.Servers(v.ctx)
	if err != nil {
		return operator.Server{}, err
	}
	name := v.param("name")
	onlyRegistered := v.param("registered") != ""
	for _, s := range all {
		if s.Configured && onlyRegistered {
			continue
		}
		if s.Name == name {
			return s, nil
		}
	}
	return operator.Server{}, refuse(fmt.Sprintf("There is no server %q.", name))
}

func (v *visit) serverFacts(s operator.Server, health *servers.Health) []web.Fact {
	facts := []web.Fact{codeFact("URL", s.Resource), {Name: "Health", Cell: v.healthCell(s)}}
	if health != nil && health.Err != nil {
		facts = append(facts, codeFact("Cause", fmt.Sprintf("%.1000s", health.Err)))
	}
	if health != nil {
		facts = append(facts, v.userAuthFacts(s.Name, health.UserAuth)...)
	}
	facts = append(facts, v.mergesFacts(s)...)
	facts = append(facts, web.Fact{Name: "Verification", Cell: verificationCell(s)})
	return append(facts, sandboxFacts(v.sandboxOf(s))...)
}

// userAuthFacts says how users link their accounts, if the server with this name needs them.
func (v *visit) userAuthFacts(name string, kind config.UserAuthKind) []web.Fact {
	switch kind {
	case config.UserAuthOAuth:
		redirectURI := codeFact("Redirect URI", v.Config.URL+thirdparty.CallbackPath(name))
		redirectURI.Note = "If you create a client at the third party, register this for it."
		return []web.Fact{textFact("Accounts", "Each user's own, linked by OAuth"), redirectURI}
	case config.UserAuthSecret:
		return []web.Fact{textFact("Accounts", "Each user's own, linked with a key")}
	}
	return nil
}

// proofSection says what the domain of a registered server must publish, and where.
func (v *visit) proofSection(s operator.Server) web.Section {
	facts := []web.Fact{codeFact("The line", s.Proof), codeFact("In the file", s.ProofURL)}
	if s.ProofRecord != "" {
		facts = append(facts, codeFact("Or the TXT record", s.ProofRecord))
	}
	text := "No token is issued for this server until its domain publishes this line."
	verify := "Verify"
	if s.Verified {
		text = ""
		verify = "Verify again"
	}
	return web.Section{
		Heading: "Proof of its domain",
		Text:    text,
		Facts:   facts,
		Actions: []web.Action{
			v.actionRow("verify", verify, "Checks the proof and the server's metadata, and learns its scopes."),
			v.irreversibleRow("remove", "Remove", "No more tokens are issued for it."),
		},
	}
}

func (v *visit) toolsSection(server *policy.Server) web.Section {
	if server.NeedsLink {
		const text = "Each user has the tools that their own account shows. Name a user above to see theirs."
		return web.Section{Heading: "Tools", Text: text}
	}
	tools := server.Catalog.Tools()
	table := list[policy.Tool]{
		columns: []string{"Tool", "Hints", "Description"},
		empty:   "No tools are known.",
		key:     func(tool policy.Tool) string { return tool.Name },
		cells:   toolCells,
	}.tableFromAll(v, tools)
	section := web.Section{Heading: "Tools", Table: table}
	if server.LacksUserTools() {
		section.Text = "Each user also has the tools of their own linked accounts. Name a user above to see those."
	}
	if len(tools) > pageSize {
		section.Form = v.searchForm("Tool name", "name", "registered", "user")
	}
	return section
}

func toolCells(tool policy.Tool) []web.Cell {
	var hints web.Cell
	switch {
	case tool.ReadOnly:
		hints = badgeCell("read-only", web.Calm)
	case tool.Destructive:
		hints = badgeCell("destructive", web.Danger)
	}
	return []web.Cell{toolNameCell(tool.Name), hints, {Text: fmt.Sprintf("%.300s", tool.Description)}}
}

func toolNameCell(name string) web.Cell {
	return web.Cell{Text: name, Code: true, Tight: len(name) < 40}
}

func verifyServer(v *visit) (result, error) {
	_, err := v.operator.VerifyServer(v.ctx, v.param("name"))
	if err != nil {
		return result{}, err
	}
	return result{notice: "The server is verified."}, nil
}

func removeServer(v *visit) (result, error) {
	if err := v.checkConfirmed(); err != nil {
		return result{}, err
	}
	if err := v.operator.RemoveServer(v.ctx, v.param("name")); err != nil {
		return result{}, err
	}
	return result{notice: "The server is removed.", next: serversPath}, nil
}
