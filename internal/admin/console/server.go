package console

import (
	"fmt"
	"slices"

	"github.com/usher-mcp/usher/internal/admin/operator"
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
	matrix, err := v.matrixSection(server, health)
	if err != nil {
		return nil, err
	}
	return slices.Concat(warnings, mayCall, []web.Section{matrix}, policySections(server)), nil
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
