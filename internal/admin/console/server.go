package console

import (
	"fmt"
	"slices"
	"strconv"

	"github.com/usher-mcp/usher/internal/admin/operator"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/web"
)

func (v *visit) findServer() (operator.Server, error) {
	all, err := v.op.Servers(v.ctx)
	if err != nil {
		return operator.Server{}, err
	}
	i := slices.IndexFunc(all, func(s operator.Server) bool {
		return s.Name == v.asked("name") && (!s.Configured || v.asked("registered") == "")
	})
	if i < 0 {
		return operator.Server{}, refuse(fmt.Sprintf("There is no server %q.", v.asked("name")))
	}
	return all[i], nil
}

func server(v *visit) (web.Panel, error) {
	s, err := v.findServer()
	if err != nil {
		return web.Panel{}, err
	}
	v.checkHealth(s)
	h, rules := v.health(s), v.rules(s)
	facts := []web.Fact{code("URL", s.Resource), {Name: "Health", Cell: healthCell(h)}}
	if h != nil && h.Err != nil {
		facts = append(facts, code("Cause", fmt.Sprintf("%.500s", h.Err)))
	}
	facts = append(facts, web.Fact{Name: "Verification", Cell: verification(s)})
	facts = append(facts, sandboxFacts(v.sandboxOf(s))...)
	p := web.Panel{Title: s.Name, Links: []web.Link{{Text: "Its events", To: at(auditPath, "server", s.Resource)}}, Sections: []web.Section{{Facts: facts}}}
	if !s.Configured {
		p.Sections = append(p.Sections, v.proof(s))
	}
	if rules == nil {
		return p, nil
	}
	check := web.Section{Heading: "May this user call this tool?"}
	if h != nil && h.Issuer != "" {
		check.Text = "This server takes the tokens of " + h.Issuer + ", whose users Usher does not know. The rules below apply to what those tokens say."
	} else {
		check.Form = &web.Form{Action: v.path, Submit: "Check", Fields: append(v.kept("name", "registered"),
			web.Field{Name: "user", Label: "User, or client:ID", Value: v.asked("user"), Required: true},
			web.Field{Name: "tool", Label: "Tool", Value: v.asked("tool"), Required: true})}
		if v.asked("user") != "" && v.asked("tool") != "" {
			check.Answer, err = v.mayCall(rules, v.asked("user"), v.asked("tool"))
		}
	}
	p.Sections = append(p.Sections, check, web.Section{Heading: "Rules", Table: ruleTable(rules.Rules)}, v.tools(rules))
	return p, err
}

func (v *visit) proof(s operator.Server) web.Section {
	section := web.Section{
		Heading: "Proof of its domain", Text: either(s.Verified, "", "No token is issued for this server until its domain publishes this line."),
		Facts: []web.Fact{code("The line", s.Proof), code("In the file", s.ProofURL)},
		Actions: []web.Action{
			v.action("verify", either(s.Verified, "Verify again", "Verify"), "Checks the proof and the server's metadata, and learns its scopes."),
			v.final("remove", "Remove", "No more tokens are issued for it."),
		},
	}
	if s.ProofRecord != "" {
		section.Facts = append(section.Facts, code("Or the TXT record", s.ProofRecord))
	}
	return section
}

func ruleTable(rules []policy.Rule) *web.Table {
	t := &web.Table{
		Columns: []string{"Rule", "Who", "Tools", "Prompts", "Resources"},
		Empty:   either(rules == nil, "There are no rules: everybody may use everything.", "The list of rules is empty: nobody may use anything."),
	}
	for i, r := range rules {
		row := []web.Cell{{Text: strconv.Itoa(i + 1)}}
		for _, patterns := range [][]string{r.Who, r.Tools, r.Prompts, r.Resources} {
			row = append(row, web.Cell{Text: some(patterns), Code: true})
		}
		t.Rows = append(t.Rows, row)
	}
	return t
}

func (v *visit) tools(rules *policy.Server) web.Section {
	all := rules.Catalog.Tools()
	section := web.Section{Heading: "Tools", Table: list[policy.Tool]{
		columns: []string{"Tool", "Hints", "Description"}, empty: "No tools are known.",
		key: func(t policy.Tool) string { return t.Name },
		cells: func(t policy.Tool) []web.Cell {
			hints := either(t.ReadOnly, badge("read-only", "calm"), either(t.Destructive, badge("destructive", "danger"), web.Cell{}))
			return []web.Cell{{Text: t.Name, Code: true, Tight: len(t.Name) < 40}, hints, {Text: fmt.Sprintf("%.300s", t.Description)}}
		},
	}.within(v, all)}
	if len(all) > pageSize {
		section.Form = v.search("Tool name", "name", "registered")
	}
	return section
}

func verifyServer(v *visit) (result, error) {
	_, err := v.op.VerifyServer(v.ctx, v.asked("name"))
	return result{notice: "The server is verified."}, err
}

func removeServer(v *visit) (result, error) {
	if err := v.confirmed(); err != nil {
		return result{}, err
	}
	return result{notice: "The server is removed.", to: serversPath}, v.op.RemoveServer(v.ctx, v.asked("name"))
}
