package console

import (
	"cmp"
	"slices"

	"github.com/usher-mcp/usher/internal/admin/operator"
	"github.com/usher-mcp/usher/internal/store"
	"github.com/usher-mcp/usher/internal/web"
)

// clientPage shows the client that the query names.
func clientPage(v *visit) (web.Panel, error) {
	c, err := v.operator.ClientWithUsers(v.ctx, v.param("id"))
	if err != nil {
		return web.Panel{}, err
	}
	fields, err := v.clientFields(c)
	if err != nil {
		return web.Panel{}, err
	}
	settings := web.Section{Heading: "Settings", Form: v.form("save", "Save", fields...)}
	if c.Source != store.SourceOperator {
		settings.Text = "This client chose its own name. " +
			"It may ask for the servers of the setting registration.resources, or for those of them that you tick."
	}
	return web.Panel{
		Title: cmp.Or(c.Name, c.ID),
		Links: []web.Link{
			{Text: "Its grants", To: urlWith(grantsPath, "client", c.ID)},
			{Text: "Its events", To: urlWith(auditPath, "client", c.ID)},
		},
		Sections: []web.Section{{Facts: clientFacts(c)}, v.clientAccessSection(c), settings},
	}, nil
}

// clientFacts includes those settings of c for which clientFields has no field.
func clientFacts(c operator.Client) []web.Fact {
	facts := []web.Fact{
		codeFact("Client ID", c.ID),
		{Name: "Used by", Cell: clientUsersCell(c)},
		textFact("Source", sourceTexts[c.Source]),
		textFact("Type", clientType(c)),
		{Name: "Status", Cell: statusCell(c.Disabled)},
		{Name: "Created", Cell: timeCell(c.CreatedAt)},
	}
	if c.Names.SelfDeclared && c.Names.HasAlias() {
		name := clientNameCell(c.Names)
		name.Note = ""
		facts = slices.Insert(facts, 0, web.Fact{Name: "Name", Cell: name})
	}
	if c.Source != store.SourceOperator {
		facts = append(facts, textFact("Grant types", shortList(c.GrantTypes)))
	}
	if c.Source == store.SourceDocument {
		facts = append(facts, codeFact("Redirect URIs", shortList(c.RedirectURIs)))
	}
	return facts
}

func (v *visit) clientAccessSection(c operator.Client) web.Section {
	revoke := v.actionRow("revoke", "Revoke all", "Ends every grant and token of this client. It can get new ones.")
	toggle := v.actionRow("disable", "Disable", "The client and its tokens stop working until you enable it.")
	if c.Disabled {
		toggle = v.actionRow("enable", "Enable", "The client and its unexpired tokens work again.")
	}
	rows := []web.Action{revoke, toggle}
	if c.HasSecret {
		rows = append(rows, v.irreversibleRow("secret", "New secret", "The old secret stops working at once."))
	}
	rows = append(rows, v.irreversibleRow("delete", "Delete", "Removes the client, with its grants."))
	return web.Section{Heading: "Access", Actions: rows}
}

func saveClient(v *visit) (result, error) {
	c, err := v.operator.Client(v.ctx, v.param("id"))
	if err != nil {
		return result{}, err
	}
	change, err := v.postedClientChange(c)
	if err != nil {
		return result{}, err
	}
	saved, err := v.operator.SetClient(v.ctx, c.ID, change)
	if err != nil {
		return result{}, err
	}
	return result{notice: "Saved." + v.noServerWarning(saved)}, nil
}

func replaceClientSecret(v *visit) (result, error) {
	if err := v.checkConfirmed(); err != nil {
		return result{}, err
	}
	c, err := v.operator.NewClientSecret(v.ctx, v.param("id"))
	if err != nil {
		return result{}, err
	}
	return result{notice: "The secret is replaced.", secret: c.Secret}, nil
}

func disableClient(v *visit) (result, error) {
	return v.setClientDisabled(true, "The client is disabled.")
}

func enableClient(v *visit) (result, error) {
	return v.setClientDisabled(false, "The client is enabled.")
}

func (v *visit) setClientDisabled(disabled bool, notice string) (result, error) {
	_, err := v.operator.SetClient(v.ctx, v.param("id"), operator.ClientChange{Disabled: &disabled})
	if err != nil {
		return result{}, err
	}
	return result{notice: notice}, nil
}

func revokeClientGrants(v *visit) (result, error) {
	return v.revokeGrants(operator.GrantFilter{Client: v.param("id")})
}

func deleteClient(v *visit) (result, error) {
	if err := v.checkConfirmed(); err != nil {
		return result{}, err
	}
	if err := v.operator.DeleteClient(v.ctx, v.param("id")); err != nil {
		return result{}, err
	}
	return result{notice: "The client is deleted.", next: clientsPath}, nil
}
