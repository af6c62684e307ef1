package console

import (
	"cmp"

	"github.com/usher-mcp/usher/internal/admin/operator"
	"github.com/usher-mcp/usher/internal/store"
	"github.com/usher-mcp/usher/internal/web"
)

var sources = map[string]string{
	store.SourceOperator: "Added by an administrator", store.SourceRegistration: "Registered itself", store.SourceDocument: "Metadata document",
}

func clients(v *visit) (web.Panel, error) {
	rows, err := v.op.Clients(v.ctx, v.page())
	return web.Panel{Title: "Clients", Links: []web.Link{{Text: "Add a client", To: newClientPath}}, Sections: []web.Section{{
		Form: v.search("Name or client ID"),
		Table: list[operator.Client]{
			columns: []string{"Client", "Source", "Type", "Status", "Created"},
			empty:   "There are no clients yet. Most MCP clients register themselves when they first connect.",
			key:     func(c operator.Client) string { return c.ID },
			cells: func(c operator.Client) []web.Cell {
				name := web.Cell{Text: cmp.Or(c.Name, c.ID), To: at(clientPath, "id", c.ID)}
				name.Note = either(name.Text == c.ID, "", c.ID)
				return []web.Cell{name, {Text: sources[c.Source]}, {Text: clientType(c)}, status(c.Disabled), when(c.CreatedAt)}
			},
		}.table(v, rows),
	}}}, err
}

func clientType(c operator.Client) string { return either(c.Public, "Public", "Confidential") }

func client(v *visit) (web.Panel, error) {
	c, err := v.op.Client(v.ctx, v.asked("id"))
	if err != nil {
		return web.Panel{}, err
	}
	fields, err := v.clientFields(c)
	about := web.Section{Facts: []web.Fact{
		code("Client ID", c.ID), fact("Source", sources[c.Source]), fact("Type", clientType(c)),
		{Name: "Status", Cell: status(c.Disabled)}, {Name: "Created", Cell: when(c.CreatedAt)},
	}}
	settings := web.Section{Heading: "Settings", Form: v.form("save", "Save", fields...)}
	if c.Source != store.SourceOperator {
		about.Facts = append(about.Facts, fact("Grant types", some(c.Grants)))
		settings.Text = "This client chose its own name. The servers that it may ask for follow the setting registration.resources."
	}
	if c.Source == store.SourceDocument {
		about.Facts = append(about.Facts, code("Redirect URIs", some(c.RedirectURIs)))
	}
	access := []web.Action{
		v.action("revoke", "Revoke all", "Ends every grant and token of this client. It can get new ones."),
		either(c.Disabled, v.action("enable", "Enable", "The client and its unexpired tokens work again."),
			v.action("disable", "Disable", "The client and its tokens stop working until you enable it.")),
	}
	if c.HasSecret {
		access = append(access, v.final("secret", "New secret", "The old secret stops working at once."))
	}
	access = append(access, v.final("delete", "Delete", "Removes the client, with its grants."))
	return web.Panel{
		Title: cmp.Or(c.Name, c.ID), Links: []web.Link{{Text: "Its grants", To: at(grantsPath, "client", c.ID)}, {Text: "Its events", To: at(auditPath, "client", c.ID)}},
		Sections: []web.Section{about, {Heading: "Access", Actions: access}, settings},
	}, err
}

func replaceSecret(v *visit) (result, error) {
	if err := v.confirmed(); err != nil {
		return result{}, err
	}
	c, err := v.op.NewClientSecret(v.ctx, v.asked("id"))
	return result{notice: "The secret is replaced.", secret: c.Secret}, err
}

func disableClient(disabled bool) func(*visit) (result, error) {
	return func(v *visit) (result, error) {
		_, err := v.op.SetClient(v.ctx, v.asked("id"), operator.ClientChange{Disabled: &disabled})
		return result{notice: either(disabled, "The client is disabled.", "The client is enabled.")}, err
	}
}

func revokeClient(v *visit) (result, error) {
	return v.revoke(operator.GrantFilter{Client: v.asked("id")})
}

func deleteClient(v *visit) (result, error) {
	if err := v.confirmed(); err != nil {
		return result{}, err
	}
	return result{notice: "The client is deleted.", to: clientsPath}, v.op.DeleteClient(v.ctx, v.asked("id"))
}
