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

// userNameCell names a user, or the machine client:ID. It leads with what is verified.
func userNameCell(u names.User) web.Cell {
	switch {
	case !u.HasAlias():
		return web.Cell{Text: u.Name}
	case u.Email == "":
		return web.Cell{Text: u.Declared, Badges: []web.Badge{{Text: selfDeclared}}, Note: u.ShortName()}
	case u.Declared == "":
		return web.Cell{Text: u.Email, Note: u.ShortName()}
	}
	return web.Cell{Text: u.Email, Note: "“" + u.Declared + "” (" + selfDeclared + ")\n" + u.ShortName()}
}

// userCell is userNameCell with, under /admin, a link to the user's page.
func (v *visit) userCell(u names.User) web.Cell {
	cell := userNameCell(u)
	machineID, isMachine := strings.CutPrefix(u.Name, grants.MachinePrefix)
	switch {
	case !v.inAdmin():
	case isMachine:
		cell.To = urlWith(clientPath, "id", machineID)
	case u.Exists:
		cell.To = urlWith(userPath, "name", u.Name)
	}
	return cell
}

// clientNameCell names a client, or a user's personal token.
func clientNameCell(c names.Client) web.Cell {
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
	return cell
}

// clientCell is clientNameCell with, under /admin, a link to the client's page.
func (v *visit) clientCell(c names.Client) web.Cell {
	cell := clientNameCell(c)
	if v.inAdmin() && c.Exists && !c.IsToken() {
		cell.To = urlWith(clientPath, "id", c.ID)
	}
	return cell
}

// withNote returns cell with one more line in its note. An empty line adds nothing.
func withNote(cell web.Cell, line string) web.Cell {
	cell.Note = strings.TrimSpace(cell.Note + "\n" + line)
	return cell
}
