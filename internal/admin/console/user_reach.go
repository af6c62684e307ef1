package console

import (
	"cmp"
	"fmt"
	"net/url"
	"slices"
	"strings"

	"github.com/usher-mcp/usher/internal/admin/explain"
	"github.com/usher-mcp/usher/internal/admin/operator"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/support/visible"
	"github.com/usher-mcp/usher/internal/web"
)

// A row of the table names this many tools in a line, and has this many lines for rules and for refusals.
// The server's page has the rest.
const (
	toolsPerLine = 4
	linesPerRow  = 5
)

// reachSection says what u may use on each server, and why. The servers that admit them come first.
func (v *visit) reachSection(u operator.User) (web.Section, error) {
	all, err := v.operator.Servers(v.ctx)
	if err != nil {
		return web.Section{}, err
	}
	var open, closed [][]web.Cell
	for _, s := range all {
		server := v.policyOf(s)
		health := v.healthOf(s)
		if server == nil || health != nil && health.Issuer != "" { // Usher gives its users no token for it
			continue
		}
		answer, err := v.explainer().Explain(v.ctx, server, explain.Question{User: u.Name})
		if err != nil {
			return web.Section{}, err
		}
		name := web.Cell{Text: s.Name, To: serverURL(s) + "&user=" + url.QueryEscape(u.Name)}
		if answer.Allowed {
			open = append(open, []web.Cell{name, reachCell(server, answer), whyAdmittedCell(server, answer)})
		} else {
			closed = append(closed, []web.Cell{name, {Note: "Nothing"}, whyRefusedCell(answer)})
		}
	}
	return web.Section{
		Heading: "What they can reach",
		Text:    "By the rules in force. Open a server to see the reason for each tool.",
		Table: &web.Table{
			Columns: []string{"Server", "May use", "Why"},
			Rows:    slices.Concat(open, closed),
			Empty:   "There are no servers yet.",
		},
	}, nil
}

// reachCell counts the tools that are allowed, and names them by what a call needs.
func reachCell(server *policy.Server, answer explain.Answer) web.Cell {
	allowed := slices.DeleteFunc(slices.Clone(answer.Tools), func(v explain.Verdict) bool { return !v.Allowed })
	total := len(answer.Tools)
	count := fmt.Sprintf("%s of %s %s", formatNumber(len(allowed)), formatNumber(total), plural(total, "tool"))
	cell := badgeCell(count, web.Calm)
	switch {
	case answer.NeedsLink:
		return badgeCell(answer.Summary(), web.Warning)
	case total == 0:
		return badgeCell("tools not known yet", web.Warning)
	case server.IsMerge(): // its members have rows of their own
		return cell
	}
	var lines []string
	for _, group := range groupTools(allowed, explain.Verdict.Summary) {
		if group.key == "yes" {
			lines = slices.Insert(lines, 0, group.names())
		} else {
			lines = append(lines, strings.TrimSuffix(sentence(group.key), ".")+": "+group.names())
		}
	}
	cell.Note = strings.Join(lines, "\n")
	return cell
}

// whyAdmittedCell has a line for each rule that names the user, and for each reason why a tool is refused.
func whyAdmittedCell(server *policy.Server, answer explain.Answer) web.Cell {
	var rules []string
	if server.IsMerge() || len(answer.Rules) == 0 {
		rules = append(rules, sentence(answer.Reason))
	}
	for _, given := range answer.Rules {
		if given.Member == "" {
			rules = append(rules, describeGiven(given))
		}
	}
	cell := web.Cell{Text: firstLines(rules)}
	if server.IsMerge() {
		return cell
	}
	var refusals []string
	refused := slices.DeleteFunc(slices.Clone(answer.Tools), func(v explain.Verdict) bool { return v.Allowed })
	for _, group := range groupTools(refused, func(v explain.Verdict) string { return v.Reason }) {
		refusals = append(refusals, "Not "+group.names()+": "+group.key+".")
	}
	cell.Note = firstLines(refusals)
	return cell
}

// describeGiven writes, for example, "Rule 2, for group:eng: tools *, except delete_*; prompts review_*."
func describeGiven(given explain.Given) string {
	var parts []string
	add := func(noun string, patterns []string, suffix string) {
		const maxLength = 160
		if len(patterns) > 0 {
			parts = append(parts, noun+" "+visible.Shorten(policy.DescribeList(patterns), maxLength)+suffix)
		}
	}
	where := ""
	if given.Conditions != "" {
		where = ", where " + given.Conditions
	}
	add("tools", given.Tools, where)
	add("prompts", given.Prompts, "")
	add("resources", given.Resources, "")
	whom := given.Selector
	if whom == "*" {
		whom = "everyone"
	}
	return fmt.Sprintf("Rule %d, for %s: %s", given.Rule, whom, cmp.Or(strings.Join(parts, "; "), "nothing"))
}

// whyRefusedCell adds the reasons of single tools, which name an exclusion that keeps the user out.
func whyRefusedCell(answer explain.Answer) web.Cell {
	var lines []string
	for _, verdict := range answer.Tools {
		if verdict.Member == "" && verdict.Reason != answer.Reason {
			lines = policy.Union(lines, sentence(verdict.Reason))
		}
	}
	return web.Cell{Text: sentence(answer.Reason), Note: firstLines(lines)}
}

// toolGroup is the tools whose verdicts have key in common.
type toolGroup struct {
	key   string
	tools []string
}

func (g toolGroup) names() string { return joinFirst(g.tools, toolsPerLine, ", ") }

// groupTools keeps the order of the verdicts.
func groupTools(verdicts []explain.Verdict, keyOf func(explain.Verdict) string) (groups []toolGroup) {
	for _, verdict := range verdicts {
		key := keyOf(verdict)
		i := slices.IndexFunc(groups, func(g toolGroup) bool { return g.key == key })
		if i < 0 {
			i = len(groups)
			groups = append(groups, toolGroup{key: key})
		}
		groups[i].tools = append(groups[i].tools, verdict.Tool)
	}
	return groups
}

func firstLines(lines []string) string { return joinFirst(lines, linesPerRow, "\n") }
