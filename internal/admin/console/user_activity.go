package console

import (
	"context"
	"strings"
	"time"

	"github.com/usher-mcp/usher/internal/admin/operator"
	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/auditlog"
	"github.com/usher-mcp/usher/internal/web"
)

// A user's page shows this many of their grants, and of their events.
const latestRows = 10

// userGrantsSection lists the newest of a user's clients and personal tokens.
func (v *visit) userGrantsSection(u operator.User) (web.Section, error) {
	grants, err := v.operator.Grants(v.ctx, operator.GrantFilter{User: u.Name}, operator.Page{Limit: latestRows + 1})
	if err != nil {
		return web.Section{}, err
	}
	table := &web.Table{
		Columns: []string{"Client", "Access", "Last used", "Action"},
		Empty:   "No client is connected, and they have no personal token.",
	}
	section := web.Section{Heading: "Clients and tokens", Table: table}
	if len(grants) > latestRows {
		grants = grants[:latestRows]
		section.Links = []web.Link{{Text: "Older grants too", To: urlWith(grantsPath, "user", u.Name)}}
	}
	for _, g := range grants {
		cells := v.grantCells(g)[1:] // all but the user
		revoke := cells[len(cells)-1].Button
		revoke.Action = v.actionURL("disconnect") // on this page, revoke ends them all
		table.Rows = append(table.Rows, cells)
	}
	return section, nil
}

// revokeUserGrant revokes one row of userGrantsSection.
func revokeUserGrant(v *visit) (result, error) {
	u, err := v.operator.User(v.ctx, v.param("name"))
	if err != nil {
		return result{}, err
	}
	return v.revokePostedGrant(u.Name)
}

// userEventsSection lists a user's latest events. Those of an earlier account with the same name are left out.
func (v *visit) userEventsSection(u operator.User) (web.Section, error) {
	// The search reads the log backwards, which takes long for somebody who has been away.
	ctx, cancel := context.WithTimeout(v.ctx, 2*time.Second)
	defer cancel()
	section := web.Section{Heading: "Latest events"}
	filter := auditlog.Filter{Like: audit.Event{User: u.Name}, Since: u.CreatedAt}
	events, err := v.operator.Events(ctx, filter, latestRows)
	if err != nil && ctx.Err() != nil {
		section.Text = "The search took too long. The audit log has their events."
		return section, nil
	}
	if err != nil {
		return web.Section{}, err
	}
	servers, err := v.operator.Servers(v.ctx)
	if err != nil {
		return web.Section{}, err
	}
	section.Table = &web.Table{
		Columns: []string{"Time", "Event", "Client", "Server", "Detail"},
		Empty:   "The audit log has no event of theirs.",
	}
	for _, e := range events {
		var names []string
		for resource := range strings.FieldsSeq(e.Server) {
			names = append(names, v.serverName(resource))
		}
		detail := v.eventDetailCell(e, servers)
		detail.Note = e.Reason // the audit log has the other fields
		section.Table.Rows = append(section.Table.Rows, []web.Cell{
			timeCell(e.Time),
			{Text: e.Type, Code: true, Tight: true},
			v.clientCell(e.ClientNames),
			{Text: strings.Join(names, ", ")},
			detail,
		})
	}
	return section, nil
}
