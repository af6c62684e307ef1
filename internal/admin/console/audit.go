package console

import (
	"fmt"
	"maps"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/usher-mcp/usher/internal/admin/operator"
	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/auditlog"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/resource"
	"github.com/usher-mcp/usher/internal/web"
)

func auditPage(v *visit) (web.Panel, error) {
	const title = "Audit log"
	form := v.auditFilterForm()
	events, notes, err := v.listEvents()
	if err != nil {
		return v.refusedFilterPanel(title, form, err)
	}
	servers, err := v.operator.Servers(v.ctx)
	if err != nil {
		return web.Panel{}, err
	}
	table := list[operator.Event]{
		columns: []string{"Time (UTC)", "Event", "User", "Client", "Detail"},
		empty:   "No event matches.",
		key:     func(e operator.Event) string { return e.Key },
		cells:   func(e operator.Event) []web.Cell { return v.eventCells(e, servers) },
	}.table(v, events)
	return web.Panel{
		Title: title,
		Links: []web.Link{
			{Text: "Export CSV", To: v.exportURL(operator.CSV)},
			{Text: "Export JSON Lines", To: v.exportURL(operator.JSONLines)},
		},
		Sections: []web.Section{{Form: form, Answer: notesCell(notes), Table: table}},
	}, nil
}

func (v *visit) listEvents() ([]operator.Event, operator.Notes, error) {
	filter, err := v.auditFilter()
	if err != nil {
		return nil, nil, err
	}
	notes, err := v.operator.ResolveEventFilter(v.ctx, &filter)
	if err != nil {
		return nil, nil, err
	}
	part := v.listPart()
	filter.After = part.After
	events, err := v.operator.Events(v.ctx, filter, part.Limit)
	return events, notes, err
}

// exportURL returns the address of a file with every event that matches the page's filter.
func (v *visit) exportURL(format string) string {
	query := maps.Clone(v.query)
	query.Del("after")
	query.Set("format", format)
	return urlOf(exportPath, query)
}

func (v *visit) eventCells(e operator.Event, servers []operator.Server) []web.Cell {
	user := withNote(userNameCell(e.UserNames), e.Address)
	user.To = urlWith(auditPath, "user", e.User)
	client := clientNameCell(e.ClientNames)
	client.To = urlWith(auditPath, "client", e.Client)
	const longestUnwrapped = 26
	user.Tight = len(user.Text) <= longestUnwrapped
	client.Tight = len(client.Text) <= longestUnwrapped
	return []web.Cell{
		{Text: e.Time.UTC().Format(time.DateTime), Tight: true},
		{Text: e.Type, Code: true, Tight: true},
		user,
		client,
		v.eventDetailCell(e, servers),
	}
}

func (v *visit) eventDetailCell(e operator.Event, servers []operator.Server) web.Cell {
	cell := web.Cell{Text: strings.TrimSpace(e.Tool + " " + e.NamedDetail()), Note: v.eventNote(e.Entry)}
	decision := e.Decision
	if e.Type == audit.ConsentDenied && e.Detail == audit.ByPolicy {
		decision = "denied"
	}
	for _, word := range []string{decision, e.Outcome} {
		if word != "" {
			cell.Badges = append(cell.Badges, web.Badge{Text: word, Tone: toneOfCall(word)})
		}
	}
	if decision == "" || decision == resource.Allowed {
		return cell
	}
	if to := explanationOfEvent(v.asAtMerge(e.Entry), servers); to != "" {
		cell.Links = []web.Link{{Text: "Why?", To: to}}
	}
	return cell
}

// toneOfCall returns the colour of a decision or an outcome.
func toneOfCall(word string) web.Tone {
	switch word {
	case resource.Allowed, audit.OK:
		return web.Calm
	case resource.ApprovalRequired, resource.LinkRequired, audit.ToolError, audit.Cancelled:
		return web.Warning
	}
	return web.Danger
}

// eventNote has a line for each field of e that has no other place in its row.
func (v *visit) eventNote(e auditlog.Entry) string {
	var lines []string
	add := func(label, value string) {
		if value != "" {
			lines = append(lines, label+value)
		}
	}
	if !strings.Contains(e.Detail, e.Reason) {
		add("reason: ", e.Reason)
	}
	add("arguments: ", string(e.Arguments))
	add("", v.whereAndHowLong(e))
	add("grant ", e.Grant)
	add("trace ", e.TraceID)
	return strings.Join(lines, "\n")
}

// whereAndHowLong returns a line such as "on files, via all, took 5 ms".
func (v *visit) whereAndHowLong(e auditlog.Entry) string {
	var parts []string
	for resource := range strings.FieldsSeq(e.Server) {
		parts = append(parts, "on "+v.serverName(resource))
	}
	if e.Via != "" {
		parts = append(parts, "via "+v.serverName(e.Via))
	}
	if e.DurationMS > 0 {
		parts = append(parts, "took "+formatNumber(e.DurationMS)+" ms")
	}
	return strings.Join(parts, ", ")
}

// asAtMerge returns an event that came through a merge with the merge's URL and its name for the tool, since the
// merge's page explains both its own rules and the member's. Any other event is returned as it is.
func (v *visit) asAtMerge(e auditlog.Entry) auditlog.Entry {
	merge := v.Servers.All().Find(e.Via)
	if merge == nil {
		return e
	}
	i := slices.IndexFunc(merge.Members, func(m *policy.Member) bool { return m.Server.Resource == e.Server })
	if i < 0 {
		return e
	}
	e.Server = e.Via
	if e.Tool != "" {
		e.Tool, _ = merge.Members[i].MergedName(policy.Tools, e.Tool)
	}
	return e
}

// explanationOfEvent returns the address of the page that says what the user of a denied call, request or consent may
// use on its server, or on the first of them. It returns "" if that server is gone.
func explanationOfEvent(e auditlog.Entry, servers []operator.Server) string {
	first, _, _ := strings.Cut(e.Server, " ")
	for _, server := range servers {
		if server.Resource == first {
			return urlOf(serverPath, url.Values{"name": {server.Name}, "user": {e.User}, "tool": {e.Tool}})
		}
	}
	return ""
}

// auditChoice returns a field of the filter that has one of values, or none.
func (v *visit) auditChoice(name, label string, values []string) web.Field {
	options := []web.Option{{Label: "Any"}}
	for _, value := range values {
		options = append(options, web.Option{Value: value, Label: value, Chosen: value == v.param(name)})
	}
	return web.Field{Name: name, Label: label, Type: "select", Options: options}
}

func (v *visit) auditFilterForm() *web.Form {
	return &web.Form{Action: auditPath, Submit: "Filter", Fields: []web.Field{
		v.auditChoice("event", "Event", slices.Sorted(slices.Values(audit.Types))),
		v.auditChoice("decision", "Decision", operator.Decisions),
		v.auditChoice("outcome", "Outcome", audit.Outcomes),
		{Name: "user", Label: "User name or email", Value: v.param("user")},
		{Name: "client", Label: "Client name or ID", Value: v.param("client")},
		{Name: "server", Label: "Server name or URL", Value: v.param("server")},
		{Name: "since", Label: "From (UTC)", Type: "datetime-local", Value: v.param("since")},
		{Name: "until", Label: "To (UTC)", Type: "datetime-local", Value: v.param("until")},
		{Name: "q", Label: "Any text", Type: "search", Value: v.param("q")},
	}}
}

// auditFilter reads the fields of auditFilterForm from the query.
func (v *visit) auditFilter() (auditlog.Filter, error) {
	since, _, err := parsePeriod(v.param("since"))
	if err != nil {
		return auditlog.Filter{}, err
	}
	_, until, err := parsePeriod(v.param("until"))
	if err != nil {
		return auditlog.Filter{}, err
	}
	like := audit.Event{
		Type:     v.param("event"),
		User:     v.param("user"),
		Client:   v.param("client"),
		Server:   v.param("server"),
		Decision: v.param("decision"),
		Outcome:  v.param("outcome"),
	}
	return auditlog.Filter{Like: like, Search: v.param("q"), Since: since, Until: until}, nil
}

// periodLayouts holds the ways to write a time, each with the length of the period that such a time names.
var periodLayouts = []struct {
	layout string
	length time.Duration
}{
	{time.DateOnly, 24 * time.Hour},
	{"2006-01-02T15:04", time.Minute},
	{"2006-01-02T15:04:05", time.Second},
}

// parsePeriod returns the first and last instant of the day, minute or second that text names.
// For an empty text both are zero.
func parsePeriod(text string) (first, last time.Time, err error) {
	if text == "" {
		return time.Time{}, time.Time{}, nil
	}
	for _, period := range periodLayouts {
		start, err := time.Parse(period.layout, text)
		if err == nil {
			return start, start.Add(period.length - time.Nanosecond), nil
		}
	}
	reason := fmt.Sprintf("%q is not a time. Write it like 2026-12-21 or 2026-12-21T09:30.", text)
	return time.Time{}, time.Time{}, refuse(reason)
}
