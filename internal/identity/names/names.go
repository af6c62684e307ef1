// Package names says what people call the users and clients that Usher knows by a stored name or an id.
//
// Its names are for showing and for searching, and decide nothing. In a line of text, a name that its bearer may have
// chosen is always in quotes.
package names

import (
	"context"
	"strconv"

	"github.com/usher-mcp/usher/internal/store"
)

// ellipsis stands for the part of an id that is left out.
const ellipsis = "…"

// Quote returns name as a line of text has it: in quotes if it is self-declared, and not empty.
func Quote(name string, isSelfDeclared bool) string {
	if name == "" || !isSelfDeclared {
		return name
	}
	return strconv.Quote(name)
}

// Directory holds the names of some users and clients. The zero value knows none.
type Directory struct {
	users   map[string]User
	clients map[string]Client
}

// Lookup reads the names of the users with these stored names, and of the clients with these ids, in a few queries.
// The lists may have repeats, and entries that name nobody.
func Lookup(ctx context.Context, st *store.Store, userNames, clientIDs []string) (Directory, error) {
	users, err := st.UsersNamed(ctx, userNames)
	if err != nil {
		return Directory{}, err
	}
	clients, err := st.ClientsWithIDs(ctx, clientIDs)
	if err != nil {
		return Directory{}, err
	}
	tokens, err := st.PersonalTokensWithIDs(ctx, tokenIDs(clientIDs))
	if err != nil {
		return Directory{}, err
	}

	d := Directory{users: map[string]User{}, clients: map[string]Client{}}
	for _, u := range users {
		d.users[u.Name] = OfUser(u)
	}
	for _, c := range clients {
		d.clients[c.ID] = OfClient(c)
	}
	for _, g := range tokens {
		if g.UserID != "" { // a machine's token has a real client
			d.clients[g.ClientID] = OfToken(g)
		}
	}
	return d, nil
}

// tokenIDs returns the ids of the personal tokens that some of clientIDs stand for.
func tokenIDs(clientIDs []string) (ids []string) {
	for _, clientID := range clientIDs {
		if id, isToken := store.PersonalGrantOf(clientID); isToken {
			ids = append(ids, id)
		}
	}
	return ids
}

// User returns the names of a user. For one who was not found, only Name is set.
func (d Directory) User(name string) User {
	user := d.users[name]
	user.Name = name
	return user
}

// Client returns the names of a client. For one that was not found, only ID is set.
func (d Directory) Client(id string) Client {
	client := d.clients[id]
	client.ID = id
	return client
}
