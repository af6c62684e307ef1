package console

import (
	"cmp"
	"strings"

	"github.com/usher-mcp/usher/internal/admin/operator"
	"github.com/usher-mcp/usher/internal/web"
)

func grantsPage(v *visit) (web.Panel, error) {
	f := operator.GrantFilter{User: v.asked("user"), Client: v.asked("client")}
	rows, err := v.op.Grants(v.ctx, f, v.page())
	p := web.Panel{Title: "Grants"}
	if f != (operator.GrantFilter{}) {
		p.Title, p.Links = "Grants of "+strings.TrimSpace(f.User+" "+f.Client), []web.Link{{Text: "All grants", To: grantsPath}}
	}
	p.Sections = []web.Section{{
		Text: "A grant is one login of a user through a client. Revoking it ends its tokens and streams at once.",
		Form: v.search("User or client", "user", "client"),
		Table: list[operator.Grant]{
			columns: []string{"User", "Client", "Access", "Last used", "Action"}, empty: "Nobody is connected.", key: grantKey,
			cells: func(g operator.Grant) []web.Cell {
				var names, scopes []string
				for _, a := range g.Access {
					names, scopes = append(names, v.serverName(a.Resource)), append(scopes, some(a.Scopes))
				}
				app, used := application(g), when(g.UsedAt)
				app.To, used.Note = at(clientPath, "id", g.ClientID), "Expires "+g.ExpiresAt.UTC().Format("2006-01-02")
				return []web.Cell{
					{Text: g.User, To: at(userPath, "name", g.User)}, app,
					{Text: strings.Join(names, ", "), Note: strings.Join(scopes, "\n")}, used, v.revokeButton(g),
				}
			},
		}.table(v, rows),
	}}
	return p, err
}

func grantKey(g operator.Grant) string { return g.ID }

func (v *visit) serverName(resource string) string {
	if s := v.Servers.All().Find(resource); s != nil {
		return s.Name
	}
	return resource
}

func application(g operator.Grant) web.Cell {
	c := web.Cell{Text: cmp.Or(g.ClientName, "An unnamed application"), Note: either(g.ClientID == g.ClientName, "", g.ClientID)}
	if g.SelfDeclared {
		c.Badges = []web.Badge{{Text: "self-declared"}}
	}
	return c
}

func (v *visit) revokeButton(g operator.Grant) web.Cell {
	b := v.button("revoke", "Revoke")
	b.Name, b.Value, b.Of, b.Danger = "grant", g.ID, cmp.Or(g.ClientName, g.ClientID)+" for "+g.User, true
	return web.Cell{Button: &b}
}

func revokeGrant(v *visit) (result, error) { return v.revokeOne("") }

// revokeOne revokes the posted grant. If user is given, it must be theirs.
func (v *visit) revokeOne(user string) (result, error) {
	id := v.posted("grant")
	if id == "" { // which would mean all of them
		return result{}, refuse("The form names no grant.")
	}
	return v.revoke(operator.GrantFilter{ID: id, User: user})
}

func (v *visit) revoke(f operator.GrantFilter) (result, error) {
	n, err := v.op.RevokeAndCount(v.ctx, f)
	return result{notice: count(n, either(v.inAdmin(), "grant", "connection")) + " revoked."}, err
}
