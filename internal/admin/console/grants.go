package console

import (
	"slices"
	"strings"
	"time"

	"github.com/usher-mcp/usher/internal/admin/operator"
	"github.com/usher-mcp/usher/internal/web"
)

// grantsPage lists all grants, or those of the user and the client that the query names.
func grantsPage(v *visit) (web.Panel, error) {
	filter := operator.GrantFilter{User: v.param("user"), Client: v.param("client")}
	form := v.searchForm("User or client", "user", "client")
	notes, err := v.operator.ResolveGrantFilter(v.ctx, &filter)
	if err != nil {
		return v.refusedFilterPanel("Grants", nil, err)
	}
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
		Sections: []web.Section{{Text: text, Form: form, Answer: notesCell(notes), Table: table}},
	}
	if filter.User != "" || filter.Client != "" {
		panel.Title, err = v.grantsTitle(filter)
		panel.Links = []web.Link{{Text: "All grants", To: grantsPath}}
	}
	return panel, err
}

// grantsTitle names the user and the client of a filter that has one or both.
func (v *visit) grantsTitle(filter operator.GrantFilter) (string, error) {
	directory, err := v.lookUpNames([]string{filter.User}, []string{filter.Client})
	whose := []string{directory.User(filter.User).Brief(), directory.Client(filter.Client).String()}
	whose = slices.DeleteFunc(whose, func(name string) bool { return name == "" })
	return "Grants of " + strings.Join(whose, " for "), err
}

// readOnlyNote marks a grant whose user chose read-only. Its scopes alone may not show that.
const readOnlyNote = "Limited to read-only tools"

func grantKey(g operator.Grant) string { return g.ID }

func (v *visit) grantCells(g operator.Grant) []web.Cell {
	client := applicationCell(g)
	client.To = v.clientCell(g.ClientNames).To

	var servers, scopes []string
	for _, a := range g.Access {
		servers = append(servers, v.serverName(a.Resource))
		scopes = append(scopes, shortList(a.Scopes))
	}
	if g.Stored().ReadOnly {
		scopes = append(scopes, readOnlyNote)
	}
	if len(g.LeftOut) > 0 {
		scopes = append(scopes, "Left out: "+shortList(g.LeftOut))
	}
	access := web.Cell{Text: strings.Join(servers, ", "), Note: strings.Join(scopes, "\n")}

	return []web.Cell{v.userCell(g.UserNames), client, access, v.useCell(g), v.revokeCell(g)}
}

// useCell says when g was last used, since when it exists, and when it expires.
func (v *visit) useCell(g operator.Grant) web.Cell {
	cell := timeCell(g.UsedAt)
	if g.Unused {
		cell = web.Cell{Text: "Never"}
	}
	cell.Note = "Since " + g.CreatedAt.UTC().Format(time.DateOnly)
	return withNote(cell, "Expires "+v.endOf(g).UTC().Format(time.DateOnly))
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
	if g.ClientNames.Name == "" {
		return web.Cell{Text: "An unnamed application", Note: g.ClientNames.ShortID()}
	}
	return clientNameCell(g.ClientNames)
}

// revokeCell returns the button that posts g to the page's action "revoke".
func (v *visit) revokeCell(g operator.Grant) web.Cell {
	button := v.button("revoke", "Revoke")
	button.Name = "grant"
	button.Value = g.ID
	client := g.ClientNames.String()
	if g.Personal {
		client = g.ClientName
	}
	button.Of = client + " for " + g.UserNames.Brief()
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
