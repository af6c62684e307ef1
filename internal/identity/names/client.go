package names

import (
	"strings"

	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/store"
)

// Client is what a client, or a user's personal token, is called.
type Client struct {
	ID           string
	Name         string // empty if it has none
	SelfDeclared bool   // the client chose Name, or the user did for their token
	Exists       bool   // it is in the store
}

// OfClient returns the names of c. Reports of the audit log show them, so a token that was pasted there is hidden.
func OfClient(c *store.Client) Client {
	name := oauth.HidePersonalTokens(oauth.DisplayName(c.Name))
	return Client{ID: c.ID, Name: name, SelfDeclared: c.SelfRegistered(), Exists: true}
}

// OfToken returns the names of a user's personal token.
func OfToken(g *store.Grant) Client {
	return Client{ID: g.ClientID, Name: g.Personal.Name, SelfDeclared: !g.Personal.ByOperator, Exists: true}
}

// IsToken reports whether c stands for a user's personal token.
func (c Client) IsToken() bool { return strings.HasPrefix(c.ID, store.PersonalClientPrefix) }

// HasAlias reports whether c has a name other than its id.
func (c Client) HasAlias() bool { return c.Name != "" && c.Name != c.ID }

// ShortID returns the random end of an id that Usher made, as in …k3f9a2qw. It shortens no other id:
// an operator's is a name, and every part of a document's URL says whose client it is.
func (c Client) ShortID() string {
	const shown = 8
	id := strings.TrimPrefix(c.ID, store.PersonalClientPrefix)
	isGenerated := (c.SelfDeclared || c.IsToken()) && len(id) == oauth.IDLength && !strings.Contains(id, ":")
	if !isGenerated {
		return c.ID
	}
	return strings.TrimSuffix(c.ID, id) + ellipsis + id[len(id)-shown:]
}

// Alias returns the name, in quotes if it is self-declared. It is empty without HasAlias.
func (c Client) Alias() string {
	if !c.HasAlias() {
		return ""
	}
	return Quote(c.Name, c.SelfDeclared)
}

// String names c in a line of text, as in deploy-bot or "Visual Studio Code" (…k3f9a2qw).
func (c Client) String() string {
	if !c.HasAlias() {
		return c.ID
	}
	return c.Alias() + " (" + c.ShortID() + ")"
}
