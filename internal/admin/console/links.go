package console

import (
	"github.com/usher-mcp/usher/internal/identity/linked/linkpage"
	"github.com/usher-mcp/usher/internal/store"
	"github.com/usher-mcp/usher/internal/web"
)

const linksHeading = "Linked accounts"

func (v *visit) linksOf(user *store.User) ([]web.LinkedAccount, error) {
	return linkpage.Lister{Links: v.Links, Servers: v.Servers}.All(v.ctx, user)
}

// ownLinksSections returns the user's links with their forms, or no section if there is nothing to link.
func (v *visit) ownLinksSections() ([]web.Section, error) {
	accounts, err := v.linksOf(v.user.User)
	if len(accounts) == 0 {
		return nil, err
	}
	return []web.Section{{
		Heading: linksHeading,
		Text: "These servers work with your own account there. " +
			"Every application that you allow on a server uses your link to it, and none gets the token or key.",
		LinkForms: &web.LinkForms{CSRF: v.csrf, Page: v.pageURL(), Accounts: accounts},
	}}, nil
}

// userLinksSections returns the states of a user's links for an administrator, or no section if there are none.
func (v *visit) userLinksSections(user *store.User) ([]web.Section, error) {
	accounts, err := v.linksOf(user)
	if len(accounts) == 0 {
		return nil, err
	}
	section := web.Section{Heading: linksHeading}
	for _, account := range accounts {
		state := web.Cell{Badges: []web.Badge{account.State}, Note: account.Note}
		section.Facts = append(section.Facts, web.Fact{Name: account.Server, Cell: state})
	}
	return []web.Section{section}, nil
}
