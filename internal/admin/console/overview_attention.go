package console

import (
	"fmt"
	"maps"
	"slices"

	"github.com/usher-mcp/usher/internal/admin/operator"
	"github.com/usher-mcp/usher/internal/admin/rulecheck"
	"github.com/usher-mcp/usher/internal/approval"
	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/store"
	"github.com/usher-mcp/usher/internal/web"
)

// alertFinders find what needs attention, the most urgent first.
var alertFinders = []func(*visit, []operator.Server) ([]web.Alert, error){
	(*visit).sandboxAlerts,
	(*visit).healthAlerts,
	(*visit).approvalAlerts,
	(*visit).toolChangeAlerts,
	(*visit).ruleAlerts,
	(*visit).verificationAlerts,
	(*visit).secondFactorAlerts,
}

func (v *visit) attentionSection(servers []operator.Server) (web.Section, error) {
	section := web.Section{Heading: "Needs attention"}
	for _, find := range alertFinders {
		alerts, err := find(v, servers)
		if err != nil {
			return web.Section{}, err
		}
		section.Alerts = append(section.Alerts, alerts...)
	}
	if len(section.Alerts) == 0 {
		fine := web.Alert{Badge: web.Badge{Text: "all clear", Tone: web.Calm}, Text: "Nothing needs attention."}
		return web.Section{Alerts: []web.Alert{fine}}, nil
	}
	return section, nil
}

func serverLink(s operator.Server) web.Link {
	return web.Link{Text: "See the server", To: serverURL(s)}
}

func (v *visit) sandboxAlerts([]operator.Server) (alerts []web.Alert, _ error) {
	for _, danger := range v.sandboxDangers() {
		alerts = append(alerts, web.Alert{Badge: danger.Answer.Badges[0], Text: danger.Answer.Text})
	}
	return alerts, nil
}

// healthAlerts leaves out merges, whose members have alerts of their own.
func (v *visit) healthAlerts(servers []operator.Server) (alerts []web.Alert, _ error) {
	for _, s := range servers {
		health := v.healthOf(s)
		if health == nil || health.Rules.IsMerge() || health.UserAuth == config.UserAuthSecret {
			continue
		}
		alert := web.Alert{Badge: web.Badge{Text: "down", Tone: web.Danger}, Link: serverLink(s)}
		switch {
		case health.Checked.IsZero():
			alert.Badge = web.Badge{Text: "no answer"}
			alert.Text = "The server " + s.Name + " has not answered yet."
		case health.Err == nil:
			continue
		case health.UserAuth == config.UserAuthOAuth:
			alert.Text = "Users cannot link their accounts at the server " + s.Name + "."
		default:
			alert.Text = "The server " + s.Name + " is down."
		}
		if health.Err != nil {
			alert.Note = sentence(describeFailure(health.Err, briefFailure))
		}
		alerts = append(alerts, alert)
	}
	return alerts, nil
}

// approvalAlerts has one alert for each server. It shows no arguments, and leads only an approver to a call's page.
func (v *visit) approvalAlerts([]operator.Server) (alerts []web.Alert, _ error) {
	pending, err := v.Approvals.Pending(v.ctx)
	if err != nil {
		return nil, err
	}
	byServer := map[string][]*store.Approval{}
	for _, a := range pending {
		byServer[a.Server] = append(byServer[a.Server], a)
	}
	for _, server := range slices.Sorted(maps.Keys(byServer)) {
		alerts = append(alerts, v.approvalAlert(server, byServer[server]))
	}
	return alerts, nil
}

// approvalAlert describes the calls that wait on one server, of which the first is the oldest.
func (v *visit) approvalAlert(server string, waiting []*store.Approval) web.Alert {
	oldest := waiting[0]
	call := fmt.Sprintf("of %s, and waits until %s.", approval.ToolName(oldest.Tool), timeCell(oldest.ExpiresAt).Text)
	alert := web.Alert{
		Badge: web.Badge{Text: "approval"},
		Text:  fmt.Sprintf("%s calls wait for approval on %s.", formatNumber(len(waiting)), server),
		Note:  "The oldest is a call " + call,
		Link:  web.Link{Text: "Decide", To: accountPath},
	}
	if len(waiting) == 1 {
		alert.Text = fmt.Sprintf("1 call waits for approval on %s.", server)
		alert.Note = "It is a call " + call
		alert.Link.To = urlWith(approval.PagePath, "id", oldest.ID)
	}
	if !slices.ContainsFunc(waiting, v.mayDecide) {
		alert.Note += " You are not an approver; on the command line, see usher approval list."
		alert.Link = web.Link{}
	}
	return alert
}

func (v *visit) toolChangeAlerts(servers []operator.Server) (alerts []web.Alert, _ error) {
	for _, s := range servers {
		health := v.healthOf(s)
		if health == nil || !policy.WatchesChanges(health.Rules.ToolChanges) || !v.hasChangedTools(s) {
			continue
		}
		alerts = append(alerts, web.Alert{
			Badge: web.Badge{Text: "changed"},
			Text:  "The server " + s.Name + " has changed tools that nobody has accepted yet.",
			Note:  effectOfChanges(health.Rules.ToolChanges),
			Link:  web.Link{Text: "Review", To: toolChangesURL(s)},
		})
	}
	return alerts, nil
}

// ruleAlerts gives the first warnings about each server's rules. Its page has them all.
func (v *visit) ruleAlerts(servers []operator.Server) (alerts []web.Alert, _ error) {
	const shownForEach = 3
	cfg := v.Config
	var checked []operator.Server
	var policies []*policy.Server
	for _, s := range servers {
		inForce := v.policyOf(s)
		if s.Configured && inForce != nil && rulecheck.HasRules(cfg.Servers[s.Name]) {
			checked = append(checked, s)
			policies = append(policies, inForce)
		}
	}
	people, err := rulecheck.ReadPeople(v.ctx, v.operator.Store, cfg, policies...)
	if err != nil {
		return nil, err
	}
	for i, s := range checked {
		warnings := rulecheck.Check(cfg, policies[i], people)
		for n, w := range warnings[:min(len(warnings), shownForEach)] {
			alert := web.Alert{Badge: web.Badge{Text: "rule"}, Text: w.Message, Note: w.Setting, Link: serverLink(s)}
			if more := len(warnings) - shownForEach; more > 0 && n == shownForEach-1 {
				alert.Note += fmt.Sprintf(". The server has %s more %s.", formatNumber(more), plural(more, "warning"))
			}
			alerts = append(alerts, alert)
		}
	}
	for _, w := range Warnings(cfg) {
		alerts = append(alerts, web.Alert{Badge: web.Badge{Text: "rule"}, Text: w.Message, Note: w.Setting})
	}
	return alerts, nil
}

func (v *visit) verificationAlerts(servers []operator.Server) (alerts []web.Alert, _ error) {
	for _, s := range servers {
		if !s.Verified {
			text := "The server " + s.Name + " gets no tokens until it is verified."
			alerts = append(alerts, web.Alert{Badge: web.Badge{Text: "unverified"}, Text: text, Link: serverLink(s)})
		}
	}
	return alerts, nil
}

func (v *visit) secondFactorAlerts([]operator.Server) ([]web.Alert, error) {
	if !v.Config.LocalSignIn {
		return nil, nil
	}
	admins, err := v.operator.AdminsWithoutSecondFactor(v.ctx, v.Config.Admins)
	if err != nil || len(admins) == 0 {
		return nil, err
	}
	alert := web.Alert{
		Badge: web.Badge{Text: "sign-in"},
		Text:  "Administrators without a second factor: " + shortList(admins) + ".",
		Note:  "They must set one up before they can do anything else.",
	}
	if v.Config.SecondFactor == config.SecondFactorOptional {
		alert.Note = "A password alone opens these pages. The setting second_factor: admins requires one."
	}
	if slices.Contains(admins, v.user.Name) {
		alert.Link = web.Link{Text: "Set up yours", To: factorPath}
	}
	return []web.Alert{alert}, nil
}
