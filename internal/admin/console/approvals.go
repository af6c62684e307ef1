package console

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/usher-mcp/usher/internal/approval"
	"github.com/usher-mcp/usher/internal/identity/names"
	"github.com/usher-mcp/usher/internal/mcpwire"
	"github.com/usher-mcp/usher/internal/store"
	"github.com/usher-mcp/usher/internal/web"
)

// approvalSections is the part of /account that lists the calls that wait: the user's own, and those that the user
// may decide on. There is none if nothing waits.
func (v *visit) approvalSections() ([]web.Section, error) {
	const maxShown = 100
	pending, err := v.Approvals.Pending(v.ctx)
	if err != nil {
		return nil, err
	}
	pending = slices.DeleteFunc(pending, func(a *store.Approval) bool { return !v.maySee(a) })
	if len(pending) == 0 {
		return nil, nil
	}

	table := &web.Table{Columns: []string{"Tool", "Server", "Caller", "Until", "Waits for"}}
	section := web.Section{Heading: "Calls that wait for approval", Table: table}
	if len(pending) > maxShown {
		section.Text = fmt.Sprintf("These are %d of %s: the oldest of each caller.",
			maxShown, formatNumber(len(pending)))
		pending = takeInTurns(pending, maxShown)
	}
	for _, a := range pending {
		waitsFor := web.Cell{Text: "Somebody else"}
		if v.mayDecide(a) {
			waitsFor = badgeCell("you", web.Warning)
		}
		tool := web.Cell{Text: approval.ToolName(a.Tool), Code: true, To: urlWith(approval.PagePath, "id", a.ID)}
		row := []web.Cell{tool, {Text: a.Server}, approvalCallerCell(a), timeCell(a.ExpiresAt), waitsFor}
		table.Rows = append(table.Rows, row)
	}
	return []web.Section{section}, nil
}

// takeInTurns returns n of pending: each account's oldest, then each one's second, and so on.
// That way accounts with many calls do not hide those of others.
func takeInTurns(pending []*store.Approval, n int) []*store.Approval {
	counts := map[string]int{}
	turns := map[*store.Approval]int{}
	for _, a := range pending {
		counts[a.Account]++
		turns[a] = counts[a.Account]
	}
	inTurns := slices.Clone(pending)
	slices.SortStableFunc(inTurns, func(a, b *store.Approval) int { return turns[a] - turns[b] })
	return inTurns[:n]
}

func (v *visit) mayDecide(a *store.Approval) bool {
	return approval.MayDecide(v.Servers.All().Find(a.Resource), v.user.User, a)
}

func (v *visit) maySee(a *store.Approval) bool {
	return approval.IsCaller(v.user.User, a) || v.mayDecide(a)
}

// requestedApproval finds the approval that the query names. It tells others nothing, not even that it exists.
func (v *visit) requestedApproval() (*store.Approval, error) {
	missing := refuse("No such call waits for you. It may have expired, or " + v.user.Label() +
		", as whom you are signed in, is neither its caller nor one of its approvers.")
	a, err := v.Approvals.Find(v.ctx, v.param("id"))
	if errors.Is(err, store.ErrNotFound) {
		return nil, missing
	}
	if err != nil {
		return nil, err
	}
	if !v.maySee(a) {
		return nil, missing
	}
	return a, nil
}

func approvalPage(v *visit) (web.Panel, error) {
	a, err := v.requestedApproval()
	if err != nil {
		return web.Panel{}, err
	}
	directory, err := v.lookUpNames([]string{a.DecidedBy.Name}, nil)
	if err != nil {
		return web.Panel{}, err
	}
	panel := web.Panel{
		Title:    "Approval of a call",
		Links:    []web.Link{{Text: "Your account", To: accountPath}},
		Sections: []web.Section{{Facts: v.approvalFacts(a, directory.User(a.DecidedBy.Name))}},
	}
	content, err := v.Approvals.Content(v.ctx, a.ID)
	if errors.Is(err, store.ErrNotFound) { // it is closed, and its arguments have been erased
		return panel, nil
	}
	if err != nil {
		return web.Panel{}, err
	}
	sections, err := contentSections(content)
	if err != nil {
		return web.Panel{}, err
	}
	panel.Sections = append(panel.Sections, sections...)
	if a.State == store.ApprovalPending {
		panel.Sections = append(panel.Sections, v.decisionSection(a))
	}
	return panel, nil
}

func (v *visit) approvalFacts(a *store.Approval, decider names.User) []web.Fact {
	client := web.Cell{Text: cmp.Or(a.ClientName, "An unnamed application"), Note: a.ClientID}
	if a.SelfRegistered {
		client.Badges = []web.Badge{{Text: selfDeclared}}
		client.Note = "The application has chosen this name, and nobody has checked it. Its id is " + a.ClientID
	}
	facts := []web.Fact{
		{Name: "Status", Cell: approvalStatusCell(a, decider.Brief())},
		{Name: "Caller", Cell: approvalCallerCell(a)},
		{Name: "Application", Cell: client},
		{Name: "Server", Cell: web.Cell{Text: a.Server, Note: a.Resource}},
		codeFact("Tool", approval.ToolName(a.Tool)),
		{Name: "Asked", Cell: timeCell(a.CreatedAt)},
	}
	if server := v.Servers.All().Find(a.Resource); server != nil {
		facts = append(facts, textFact("Approvers", server.ForUser(a.Account).DescribeApprovers(a.Tool)))
	}
	return nonEmptyFacts(facts...)
}

func approvalCallerCell(a *store.Approval) web.Cell {
	cell := userNameCell(approval.CallerNames(a))
	if a.User == "" {
		cell.Note = "A machine, which acts for no user"
	}
	return cell
}

func approvalStatusCell(a *store.Approval, decider string) web.Cell {
	until := timeCell(a.ExpiresAt).Text
	var cell web.Cell
	switch a.State {
	case store.ApprovalPending:
		cell = badgeCell("waiting", web.Warning)
		cell.Note = "Until " + until
	case store.ApprovalAllowed:
		cell = badgeCell("allowed", web.Calm)
		cell.Note = "By " + decider + ". It runs once, if the application sends it again before " + until
	case store.ApprovalSpent:
		cell = badgeCell("used", web.Calm)
		cell.Note = "Allowed by " + decider + ", and sent again since"
	default:
		cell = badgeCell("denied", web.Danger)
		cell.Note = "By " + decider
	}
	return cell
}

// contentSections show all that the server will be sent. Nothing is shortened.
func contentSections(content approval.Content) ([]web.Section, error) {
	sections := []web.Section{{Heading: "Arguments", Text: "The call has none."}}
	var err error
	if content.Arguments != nil {
		sections, err = jsonSections("Arguments", content.Arguments)
		if err != nil {
			return nil, err
		}
	}
	if content.Params != nil {
		params, err := jsonSections("Other parameters of the call", content.Params)
		if err != nil {
			return nil, err
		}
		sections = append(sections, params...)
	}
	if len(content.Passed) > 0 {
		var lines []string
		for _, passed := range content.Passed {
			lines = append(lines, passed.String())
		}
		sections = append(sections, web.Section{Heading: "Also passed on", Verbatim: strings.Join(lines, "\n")})
	}
	return sections, nil
}

// jsonSections show one JSON value, after a warning of whatever could mislead its reader.
func jsonSections(heading string, value []byte) ([]web.Section, error) {
	const long = 2000 // bytes, in which a member is easily overlooked
	text, err := approval.Readable(value)
	if err != nil {
		return nil, err
	}
	section := web.Section{Heading: heading, Verbatim: text}
	warn := func(name, warning string) {
		cell := web.Cell{Text: warning, Badges: []web.Badge{{Text: "take care", Tone: web.Danger}}}
		section.Facts = append(section.Facts, web.Fact{Name: name, Cell: cell})
	}
	if lookalikes := mcpwire.Lookalikes(value); len(lookalikes) > 0 {
		warn("Similar names", "The server may take one member for another: "+quotedList(lookalikes))
	}
	if len(text) > long {
		warning := formatNumber(len(text)) + " bytes. Read to the end."
		if names := mcpwire.MemberNames(value); len(names) > 0 {
			warning += " It has the members " + quotedList(names)
		}
		warn("Long", warning)
	}
	inASCII := approval.ASCII(text)
	if inASCII == text {
		return []web.Section{section}, nil
	}
	const why = "Some characters are not ASCII, and may look like others. This is the same text with escapes for them."
	return []web.Section{section, {Text: why, Verbatim: inASCII}}, nil
}

// quotedList writes the beginnings of the first names, in ASCII.
func quotedList(names []string) string {
	var quoted []string
	for _, name := range names {
		quoted = append(quoted, strconv.QuoteToASCII(fmt.Sprintf("%.60s", name)))
	}
	return shortList(quoted)
}

func (v *visit) decisionSection(a *store.Approval) web.Section {
	if !v.mayDecide(a) {
		return web.Section{Text: "You cannot decide on your own call. Give an approver the address of this page."}
	}
	return web.Section{
		Text:     "Allow lets exactly this call run once.",
		Decision: &web.Decision{Action: v.actionURL("decide"), CSRF: v.csrf},
	}
}

func decideApproval(v *visit) (result, error) {
	a, err := v.requestedApproval()
	if err != nil {
		return result{}, err
	}
	if !v.mayDecide(a) {
		return result{}, &refusal{text: "You cannot decide on your own call.", status: http.StatusForbidden}
	}
	decision := v.posted("decision")
	if decision != "allow" && decision != "deny" {
		return result{}, refuse("Choose Allow or Deny.")
	}
	err = v.Approvals.Decide(v.ctx, a, decision == "allow", store.Decider{Name: v.user.Name, ID: v.user.ID})
	if errors.Is(err, store.ErrNotFound) {
		return result{}, &refusal{text: "This call has been decided already.", status: http.StatusConflict}
	}
	if decision == "allow" {
		return result{notice: "Allowed. The call runs when the application sends it again."}, err
	}
	return result{notice: "Denied. The call will not run."}, err
}
