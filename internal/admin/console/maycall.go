package console

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/usher-mcp/usher/internal/admin/explain"
	"github.com/usher-mcp/usher/internal/admin/operator"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/servers"
	"github.com/usher-mcp/usher/internal/web"
)

// mayCallSections is the part of a server's page that asks "May this user call this tool?", and answers it once the
// query names a user. health is nil for a server that is not behind the gateway.
func (v *visit) mayCallSections(server *policy.Server, health *servers.Health) ([]web.Section, error) {
	section := web.Section{Heading: "May this user call this tool?"}
	if health != nil && health.Issuer != "" {
		section.Text = "This server takes the tokens of " + health.Issuer + ", whose users Usher does not know. " +
			"The rules below apply to what those tokens say."
		return []web.Section{section}, nil
	}
	question := explain.Question{User: v.param("user"), Tool: v.param("tool"), Arguments: v.param("arguments")}
	section.Text = "Leave the tool out to see all that the user may use."
	section.Form = v.questionForm(question)
	if question.User == "" {
		return []web.Section{section}, nil
	}
	if err := question.Check(); err != nil {
		section.Answer = answerOf("Not checked", web.Warning, sentence(err.Error()))
		return []web.Section{section}, nil
	}

	answer, err := v.explainer().Ask(v.ctx, server, question)
	if ambiguity := operator.AmbiguityOf(err); ambiguity != nil {
		section.Answer = answerOf("Not checked", web.Warning, ambiguity.Summary()+". Choose one.")
		section.Table = v.candidatesTable(ambiguity)
		return []web.Section{section}, nil
	}
	if _, ok := errors.AsType[explain.QuestionError](err); ok {
		err = refuse(sentence(err.Error()))
	}
	if refused := refusalOf(err); refused != nil {
		section.Answer = answerOf("No", web.Danger, refused.text)
		return []web.Section{section}, nil
	}
	if err != nil {
		return nil, err
	}
	section.Answer = answerCell(answer)
	if len(answer.Tools) > 0 {
		section.Table = v.verdictsTable(answer.Tools)
	}
	if len(answer.Rules) == 0 {
		return []web.Section{section}, nil
	}
	return []web.Section{section, givenSection(answer)}, nil
}

func (v *visit) explainer() *explain.Explainer {
	return &explain.Explainer{
		Operator:   v.operator,
		Servers:    v.Servers,
		Workloads:  v.Config.Workloads,
		AllowsUser: v.Sessions.AllowsUser,
	}
}

func (v *visit) questionForm(q explain.Question) *web.Form {
	fields := append(v.hiddenFields("name", "registered"),
		web.Field{Name: "user", Label: "User, or client:ID", Value: q.User, Required: true},
		web.Field{Name: "tool", Label: "Tool", Value: q.Tool},
		web.Field{Name: "arguments", Label: "Arguments, as JSON", Value: q.Arguments},
	)
	return &web.Form{Action: v.path, Submit: "Check", Fields: fields}
}

func answerOf(badge string, tone web.Tone, text string) *web.Cell {
	cell := badgeCell(badge, tone)
	cell.Text = text
	return &cell
}

func answerCell(answer explain.Answer) *web.Cell {
	text := sentence(answer.Reason)
	notes := slices.Concat(answer.Restrictions(), answer.Notes, answer.UserNotes)
	if answer.HasNoRule {
		notes = append([]string{text}, notes...)
		text = fmt.Sprintf("No rule gives %s the tool %s.", answer.UserNames.Brief(), answer.Tool)
	}
	badge := strings.TrimSuffix(sentence(answer.Summary()), ".")
	cell := answerOf(badge, toneOf(answer.Verdict), text)
	cell.Note = strings.Join(notes, " ")
	return cell
}

func toneOf(verdict explain.Verdict) web.Tone {
	switch {
	case verdict.Undecided, verdict.NeedsLink:
		return web.Warning
	case !verdict.Allowed:
		return web.Danger
	case verdict.Conditional || verdict.NeedsApproval:
		return web.Warning
	}
	return web.Calm
}

func (v *visit) verdictsTable(verdicts []explain.Verdict) *web.Table {
	return list[explain.Verdict]{
		columns: []string{"Tool", "May call", "Why"},
		key:     func(verdict explain.Verdict) string { return verdict.Tool },
		cells: func(verdict explain.Verdict) []web.Cell {
			return []web.Cell{
				toolNameCell(verdict.Tool),
				badgeCell(verdict.Summary(), toneOf(verdict)),
				{Text: sentence(verdict.Reason), Note: strings.Join(verdict.Restrictions(), " ")},
			}
		},
	}.tableFromAll(v, verdicts)
}

// givenSection shows what each rule gives the user. That includes prompts and resources, which Usher does not list.
func givenSection(answer explain.Answer) web.Section {
	table := &web.Table{Columns: []string{"Rule", "Tools", "Prompts", "Resources"}}
	for _, given := range answer.Rules {
		table.Rows = append(table.Rows, []web.Cell{
			{Text: given.Label()},
			ruleToolsCell(given.Tools, given.Conditions),
			listCell(given.Prompts),
			listCell(given.Resources),
		})
	}
	return web.Section{Heading: "What the rules give " + answer.UserNames.Brief(), Table: table}
}
