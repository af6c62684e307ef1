package console

import (
	"cmp"
	"strings"

	"github.com/usher-mcp/usher/internal/grants"
	"github.com/usher-mcp/usher/internal/identity/names"
	"github.com/usher-mcp/usher/internal/web"
)

// selfDeclared marks a name that its bearer has chosen.
const selfDeclared = "self-declared"

// lookUpNames reads the names of all the users and clients that a page shows, by their stored names and ids.
func (v *visit) lookUpNames(userNames, clientIDs []string) (names.Directory, error) {
	return names.Lookup(v.ctx, v.operator.Store, userNames, clientIDs)
}

// userCell names a user, or the machine client:ID. It leads with what is verified. Under /admin it links to their page.
func (v *visit) userCell(u names.User) web.Cell {
	cell := web.Cell{Text: u.Name}
	switch {
	case !u.HasAlias():
	case u.Email == "":
		cell = web.Cell{Text: u.Declared, Badges: []web.Badge{{Text: selfDeclared}}, Note: u.ShortName()}
	case u.Declared == "":
		cell = web.Cell{Text: u.Email, Note: u.ShortName()}
	default:
		cell = web.Cell{Text: u.Email, Note: "“" + u.Declared + "” (" + selfDeclared + ")\n" + u.ShortName()}
	}
	if !v.inAdmin() {
		return cell
	}
	if id, isMachine := strings.CutPrefix(u.Name, grants.MachinePrefix); isMachine {
		cell.To = urlWith(clientPath, "id", id)
	} else if u.Exists {
		cell.To = urlWith(userPath, "name", u.Name)
	}
	return cell
}

// clientCell names a client, or a user's personal token. Under /admin it links to the client's page.
func (v *visit) clientCell(c names.Client) web.Cell {
	cell := web.Cell{Text: cmp.Or(c.Name, c.ID)}
	if c.HasAlias() {
		cell.Note = c.ShortID()
	}
	switch {
	case c.IsToken():
		cell.Badges = []web.Badge{{Text: "personal token", Tone: web.Calm}}
	case c.SelfDeclared && c.HasAlias():
		cell.Badges = []web.Badge{{Text: selfDeclared}}
	}
	if v.inAdmin() && c.Exists && !c.IsToken() {
		cell.To = urlWith(clientPath, "id", c.ID)
	}
	return cell
}
