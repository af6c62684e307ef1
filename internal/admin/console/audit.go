package console

import (
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/usher-mcp/usher/internal/admin/operator"
	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/auditlog"
	"github.com/usher-mcp/usher/internal/resource"
	"github.com/usher-mcp/usher/internal/web"
	"github.com/usher-mcp/usher/internal/web/route"
)

func auditLog(v *visit) (web.Panel, error) {
	types := web.Field{Name: "event", Label: "Event", Type: "select", Options: []web.Option{{Label: "Any"}}}
	for _, name := range slices.Sorted(slices.Values(audit.Types)) {
		types.Options = append(types.Options, web.Option{Value: name, Label: name, Chosen: name == v.asked("event")})
	}
	field := func(name, label, kind string) web.Field {
		return web.Field{Name: name, Label: label, Type: kind, Value: v.asked(name)}
	}
	section := web.Section{Form: &web.Form{Action: auditPath, Submit: "Filter", Fields: []web.Field{
		types, field("user", "User", ""), field("client", "Client ID", ""), field("server", "Server URL", ""),
		field("since", "From (UTC)", "datetime-local"), field("until", "To (UTC)", "datetime-local"), field("q", "Any text", "search"),
	}}}
	var events []auditlog.Entry
	f, err := v.auditFilter()
	if f.After = v.page().After; err == nil {
		events, err = v.op.Events(v.ctx, f, v.page().Limit)
	}
	if refused := refusalOf(err); refused != nil {
		return web.Panel{Title: "Audit log", Error: refused.text, Sections: []web.Section{section}}, nil
	}
	section.Table = list[auditlog.Entry]{
		columns: []string{"Time (UTC)", "Event", "User", "Client", "Detail"}, empty: "No event matches.",
		key: func(e auditlog.Entry) string { return e.Key }, cells: v.eventCells,
	}.table(v, events)
	link := func(text, format string) web.Link {
		query := maps.Clone(v.query)
		query.Del("after")
		query.Set("format", format)
		return web.Link{Text: text, To: address(exportPath, query)}
	}
	return web.Panel{Title: "Audit log", Links: []web.Link{link("Export CSV", operator.CSV), link("Export JSON Lines", operator.JSONLines)}, Sections: []web.Section{section}}, err
}

func (v *visit) eventCells(e auditlog.Entry) []web.Cell {
	detail := web.Cell{Text: strings.TrimSpace(e.Tool + " " + e.Detail), Note: e.Server}
	if e.Decision != "" {
		detail.Badges = []web.Badge{{Text: e.Decision, Tone: either(e.Decision == resource.Allowed, "calm", "danger")}}
	}
	if e.Grant != "" {
		detail.Note = strings.TrimSpace(detail.Note + "\ngrant " + e.Grant)
	}
	return []web.Cell{
		{Text: e.Time.UTC().Format(time.DateTime), Tight: true}, {Text: e.Type, Code: true, Tight: true},
		{Text: e.User, To: at(auditPath, "user", e.User), Note: e.Address}, {Text: e.Client, To: at(auditPath, "client", e.Client), Tight: len(e.Client) <= 26}, detail,
	}
}

func (v *visit) auditFilter() (f auditlog.Filter, err error) {
	f.Like, f.Search = audit.Event{Type: v.asked("event"), User: v.asked("user"), Client: v.asked("client"), Server: v.asked("server")}, v.asked("q")
	if f.Since, _, err = period(v.asked("since")); err == nil {
		_, f.Until, err = period(v.asked("until"))
	}
	return f, err
}

// period returns the first and last instant of the day, minute or second that text names.
func period(text string) (first, last time.Time, err error) {
	for layout, length := range map[string]time.Duration{time.DateOnly: 24 * time.Hour, "2006-01-02T15:04": time.Minute, "2006-01-02T15:04:05": time.Second} {
		if t, err := time.Parse(layout, text); err == nil {
			return t, t.Add(length - 1), nil
		}
	}
	if text != "" {
		err = refuse(fmt.Sprintf("%q is not a time. Write it like 2026-12-21 or 2026-12-21T09:30.", text))
	}
	return first, last, err
}

func export(v *visit) error {
	out := &download{w: v.w, format: v.asked("format")}
	f, err := v.auditFilter()
	if err == nil {
		err = v.op.ExportEvents(v.ctx, out, f, out.format)
	}
	switch refused := refusalOf(err); {
	case refused != nil:
		return route.Show("This export cannot be made", refused.text, "Go back, and change the filter.")
	case err == nil:
		out.begin()
	case out.begun:
		v.Log.WarnContext(v.ctx, "an export of the audit log broke off", "error", err.Error())
		panic(http.ErrAbortHandler) // so that half a file does not pass for the whole
	}
	return err
}

// download sends its headers with the first byte, so that an earlier error can still be a page.
type download struct {
	w      http.ResponseWriter
	format string
	begun  bool
}

func (d *download) begin() {
	if !d.begun {
		d.begun = true
		h := d.w.Header()
		h.Set("Content-Type", either(d.format == operator.CSV, "text/csv; charset=utf-8", "application/jsonl"))
		h.Set("Content-Disposition", `attachment; filename="usher-audit.`+d.format+`"`)
		h.Set("X-Content-Type-Options", "nosniff")
	}
}

func (d *download) Write(p []byte) (int, error) {
	d.begin()
	// A long export goes on while the browser reads. An embedding program's writer may have no deadlines.
	_ = http.NewResponseController(d.w).SetWriteDeadline(time.Now().Add(time.Minute))
	return d.w.Write(p)
}
