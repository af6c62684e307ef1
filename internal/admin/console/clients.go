package console

import (
	"slices"

	"github.com/usher-mcp/usher/internal/admin/operator"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/store"
	"github.com/usher-mcp/usher/internal/web"
)

// sourceTexts says where a client came from, by its Source.
var sourceTexts = map[string]string{
	store.SourceOperator:     "Added by an administrator",
	store.SourceRegistration: "Registered itself",
	store.SourceDocument:     "Metadata document",
}

func clientsPage(v *visit) (web.Panel, error) {
	clients, err := v.operator.Clients(v.ctx, v.listPart())
	if err != nil {
		return web.Panel{}, err
	}
	table := list[operator.Client]{
		columns: []string{"Client", "Used by", "Source", "Status", "Created"},
		empty:   "There are no clients yet. Most MCP clients register themselves when they first connect.",
		key:     func(c operator.Client) string { return c.ID },
		cells:   v.clientCells,
	}.table(v, clients)
	return web.Panel{
		Title:    "Clients",
		Links:    []web.Link{{Text: "Add a client", To: newClientPath}},
		Sections: []web.Section{{Form: v.searchForm("Name or client ID"), Table: table}},
	}, nil
}

func (v *visit) clientCells(c operator.Client) []web.Cell {
	return []web.Cell{
		v.clientCell(c.Names),
		clientUsersCell(c),
		{Text: sourceTexts[c.Source], Note: clientType(c)},
		statusCell(c.Disabled),
		timeCell(c.CreatedAt),
	}
}

// clientUsersCell links to the first of the users who have a grant for c, and counts the others.
func clientUsersCell(c operator.Client) web.Cell {
	var cell web.Cell
	for _, u := range c.Users {
		cell.Links = append(cell.Links, web.Link{Text: u.Names.Brief(), To: urlWith(userPath, "name", u.User)})
	}
	switch {
	case c.UserCount == 0:
		cell.Note = "No user"
	case c.UserCount > len(c.Users):
		cell.Note = "and " + formatNumber(c.UserCount-len(c.Users)) + " more"
	}
	return cell
}

func clientType(c operator.Client) string {
	if c.Public {
		return "Public"
	}
	return "Confidential"
}

// blankClient is what the form of a new client starts from.
var blankClient = operator.Client{
	Source:     store.SourceOperator,
	GrantTypes: []string{oauth.GrantCode, oauth.GrantRefresh},
}

func newClientPage(v *visit) (web.Panel, error) {
	settings, err := v.clientFields(blankClient)
	if err != nil {
		return web.Panel{}, err
	}
	id := web.Field{
		Name:     "id",
		Label:    "Client ID",
		Required: true,
		Hint:     "Letters, digits, dots, hyphens and underscores. It cannot be changed later.",
	}
	const publicNote = "It gets no secret, as for an app on a user's device."
	public := checkbox("public", "Authentication", "Public client", publicNote, false)
	keys := web.Field{
		Name:  "jwks_uri",
		Label: "URL of its public keys",
		Hint:  "Optional. It then authenticates with private_key_jwt, and gets no secret.",
	}
	fields := slices.Concat([]web.Field{id}, settings, []web.Field{public, keys})
	return web.Panel{
		Title:    "Add a client",
		Sections: []web.Section{{Form: v.form("add", "Add the client", fields...)}},
	}, nil
}

func addClient(v *visit) (result, error) {
	change, err := v.postedClientChange(blankClient)
	if err != nil {
		return result{}, err
	}
	change.KeysURL = v.posted("jwks_uri")
	c, err := v.operator.AddClient(v.ctx, v.posted("id"), v.isTicked("public"), change)
	if err != nil {
		return result{}, err
	}
	return result{
		notice: "The client is added." + v.noServerWarning(c),
		secret: c.Secret,
		next:   urlWith(clientPath, "id", c.ID),
	}, nil
}
