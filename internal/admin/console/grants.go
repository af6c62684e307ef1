package console

import (
	"cmp"
	"strings"
	"time"

	"github.com/usher-mcp/usher/internal/admin/operator"
	"github.com/usher-mcp/usher/internal/web"
)

// grantsPage lists all grants, or those of the user and the client that the query names.
func grantsPage(v *visit) (web.Panel, error) {
	filter := operator.GrantFilter{User: v.param("user"), Client: v.param("client")}
	grants, err := v.operator.Grants(v.ctx, filter, v.listPart())
	if err != nil {
		return web.Panel{}, err
	}
	table := list[operator.Grant]{
		columns: []string{"User", "Client", "Access", "Last used", "Action"},
		empty:   "Nobody is connected.",
		key:     grantKey,
		cells:   v.grantCells,
	}.table(v, grants)
	const text = "A grant is one login of a user through a client, or one personal token. " +
		"Revoking it ends its tokens and streams at once."
	panel := web.Panel{
		Title:    "Grants",
		Sections: []web.Section{{Text: text, Form: v.searchForm("User or client", "user", "client"), Table: table}},
	}
	if filter.User != "" || filter.Client != "" {
		panel.Title = "Grants of " + strings.TrimSpace(filter.User+" "+filter.Client)
		panel.Links = []web.Link{{Text: "All grants", To: grantsPath}}
	}
	return panel, nil
}

func grantKey(g operator.Grant) string { return g.ID }

func (v *visit) grantCells(g operator.Grant) []web.Cell {
	user := web.Cell{Text: g.User, To: urlWith(userPath, "name", g.User)}
	client := applicationCell(g)
	client.To = urlWith(clientPath, "id", g.ClientID)
	switch {
	case g.Personal && g.User == "":
		user = web.Cell{Text: g.Holder(), To: client.To}
	case g.Personal:
		client.To = "" // it has no client
	}

	var servers, scopes []string
	for _, a := range g.Access {
		servers = append(servers, v.serverName(a.Resource))
		scopes = append(scopes, shortList(a.Scopes))
	}
	if len(g.LeftOut) > 0 {
		scopes = append(scopes, "Left out: "+shortList(g.LeftOut))
	}
	access := web.Cell{Text: strings.Join(servers, ", "), Note: strings.Join(scopes, "\n")}

	return []web.Cell{user, client, access, v.useCell(g), v.revokeCell(g)}
}

// useCell says when g was last used, and when it expires.
func (v *visit) useCell(g operator.Grant) web.Cell {
	cell := timeCell(g.UsedAt)
	if g.Unused {
		cell = web.Cell{Text: "Never"}
	}
	cell.Note = "Expires " + v.endOf(g).UTC().Format(time.DateOnly)
	return cell
}

// serverName returns the name of the server at resource, or resource itself if there is none.
func (v *visit) serverName(resource string) string {
	server := v.Servers.All().Find(resource)
	if server == nil {
		return resource
	}
	return server.Name
}

// applicationCell names the client of g, or the personal token that it is.
func applicationCell(g operator.Grant) web.Cell {
	if g.Personal {
		cell := web.Cell{Text: g.Name, Badges: []web.Badge{{Text: "personal token", Tone: web.Calm}}}
		if g.Stored().Personal.ByOperator {
			cell.Note = "From the operator"
		}
		return cell
	}
	cell := web.Cell{Text: cmp.Or(g.ClientName, "An unnamed application")}
	if g.ClientID != g.ClientName {
		cell.Note = g.ClientID
	}
	if g.SelfRegistered {
		cell.Badges = []web.Badge{{Text: "self-declared"}}
	}
	return cell
}

// revokeCell returns the button that posts g to the page's action "revoke".
func (v *visit) revokeCell(g operator.Grant) web.Cell {
	button := v.button("revoke", "Revoke")
	button.Name = "grant"
	button.Value = g.ID
	button.Of = cmp.Or(g.ClientName, g.ClientID) + " for " + g.Holder()
	button.Danger = true
	return web.Cell{Button: &button}
}

func revokeGrant(v *visit) (result, error) { return v.revokePostedGrant("") }

// revokePostedGrant revokes the grant of a revokeCell. Unless owner is empty, the grant must be that user's.
func (v *visit) revokePostedGrant(owner string) (result, error) {
	id := v.posted("grant")
	if id == "" { // a filter without an id would match all of the owner's grants
		return result{}, refuse("The form names no grant.")
	}
	return v.revokeGrants(operator.GrantFilter{ID: id, User: owner})
}

func (v *visit) revokeGrants(filter operator.GrantFilter) (result, error) {
	count, err := v.operator.RevokeAndCount(v.ctx, filter)
	if err != nil {
		return result{}, err
	}
	noun := "connection"
	if v.inAdmin() {
		noun = "grant"
	}
	return result{notice: formatNumber(count) + " " + plural(count, noun) + " revoked."}, nil
}
