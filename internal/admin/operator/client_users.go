package operator

import (
	"context"
	"fmt"
	"strings"

	"github.com/usher-mcp/usher/internal/identity/names"
)

// maxClientUsers is how many of a client's users a report names.
const maxClientUsers = 3

// ClientUser is a user who has a grant for a client.
type ClientUser struct {
	User string `json:"user"`
	names.Aliases

	Names names.User `json:"-"`
}

// ClientWithUsers is Client, with Users and UserCount.
func (s *Service) ClientWithUsers(ctx context.Context, id string) (Client, error) {
	c, err := s.Client(ctx, id)
	if err != nil {
		return Client{}, err
	}
	clients := []Client{c}
	err = s.addUsers(ctx, clients)
	return clients[0], err
}

// addUsers sets the Users and the UserCount of each client.
func (s *Service) addUsers(ctx context.Context, clients []Client) error {
	byID := map[string]*Client{}
	var ids []string
	for i, c := range clients {
		byID[c.ID] = &clients[i]
		ids = append(ids, c.ID)
	}
	rows, err := s.Store.ClientUsers(ctx, ids, maxClientUsers)
	if err != nil {
		return err
	}
	for _, row := range rows {
		user := names.OfUser(&row.User)
		c := byID[row.ClientID]
		c.Users = append(c.Users, ClientUser{User: user.Name, Aliases: user.Aliases(), Names: user})
		c.UserCount = row.Total
	}
	return nil
}

// UsedBy names the Users of c in a line of text, and counts the others. It is empty if there are none.
func (c Client) UsedBy() string {
	return listSome(convert(c.Users, func(u ClientUser) string { return u.Names.Brief() }), ", ", c.UserCount)
}

// listSome joins items, which are the first of total.
func listSome(items []string, separator string, total int) string {
	text := strings.Join(items, separator)
	if total > len(items) {
		text += fmt.Sprintf(" and %d more", total-len(items))
	}
	return text
}
