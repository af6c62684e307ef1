package console

import (
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/usher-mcp/usher/internal/admin/operator"
	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/grants"
	"github.com/usher-mcp/usher/internal/grants/offer"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/store"
	"github.com/usher-mcp/usher/internal/web"
	"github.com/usher-mcp/usher/internal/web/snippets"
)

// This file has the pages on which users make personal tokens. They are listed and revoked with the other grants.

const (
	// tokenSignInAge is how long after a sign-in the form is shown. It is accepted for as long again.
	tokenSignInAge = 5 * time.Minute
	// suggestedTokenTTL is the lifetime that the form starts with, if max_ttl allows it.
	suggestedTokenTTL = 30 * 24 * time.Hour
)

// mayMakeTokenNow reports whether the user has signed in recently enough for this request to newTokenPath.
func (v *visit) mayMakeTokenNow() bool {
	if v.r.Method == http.MethodPost {
		return v.user.WasAskedWithin(2 * tokenSignInAge)
	}
	return v.user.WasAskedWithin(tokenSignInAge)
}

// tokenServers returns the servers for which the user may make a token that the rules would allow something.
// A merge has only the members that such a token could use.
func (v *visit) tokenServers() (usable policy.Servers) {
	who := v.user.Who()
	mayMake := func(server *policy.Server) bool {
		return grants.WhyUnusable(v.Servers.Config(), server, new(store.PersonalToken), who) == nil
	}
	mayUse := func(merge *policy.Server, m *policy.Member) bool {
		return mayMake(m.Server) && merge.AllowsMember(who, m)
	}
	for _, server := range v.Servers.All().KeepMembers(mayUse) {
		if mayMake(server) && len(server.AllowedScopes(who, offeredScopes(server))) > 0 {
			usable = append(usable, server)
		}
	}
	return usable
}

// offeredScopes returns what a user may choose from. A token cannot step up later, so that is more than the default
// scopes, except on a server that guards itself: it may know no others.
func offeredScopes(server *policy.Server) []string {
	if server.SelfGuarded {
		return server.DefaultScopes
	}
	return policy.DefaultScopes
}

// ownTokensSections is the part of the account page that leads to a new token. It is left out if there can be none.
func (v *visit) ownTokensSections() []web.Section {
	usable := v.tokenServers()
	if len(usable) == 0 {
		return nil
	}
	link := web.Link{Text: "Make a token", To: newTokenPath}
	if len(usable) == 1 {
		link.To = urlWith(newTokenPath, "server", usable[0].Name)
	}
	const text = "A personal token is for a program that cannot sign in, and can send only a fixed header. " +
		"Yours are listed with the connected applications."
	return []web.Section{{Heading: "Personal tokens", Text: text, Links: []web.Link{link}}}
}

func newTokenPage(v *visit) (web.Panel, error) {
	panel := web.Panel{Title: "New personal token"}
	usable := v.tokenServers()
	server := usable.Named(v.param("server"))
	if server == nil {
		panel.Sections = []web.Section{chooseServerSection(usable)}
		return panel, nil
	}

	v.Gateway.AwaitUserTools(v.ctx, v.user.ID, []string{server.Resource})
	settings := v.Servers.Config().PersonalTokens
	form := v.form("add", "Make token",
		web.Field{Name: "name", Label: "Name", Hint: "Say what will use it.", Required: true},
		web.Field{
			Name:     "expires",
			Label:    "Expires after",
			Value:    settings.DescribeTTL(suggestedTokenTTL),
			Hint:     "Hours or days, as in 12h or 7d. At most " + settings.DescribeTTL(settings.MaxTTL) + ".",
			Required: true,
		},
	)
	form.Servers = v.tokenChoices(server)
	text := "Whoever has the token can do what you allow here, in your name, until it expires or you revoke it."
	if server.SelfGuarded && !server.Opaque {
		text += " This server checks tokens itself, and can accept this one only if it asks Usher about it."
	}
	panel.Sections = []web.Section{{Text: text, Form: form}}
	return panel, nil
}

func chooseServerSection(usable policy.Servers) web.Section {
	if len(usable) == 0 {
		return web.Section{Text: "You may not make a token for any server. The operator can make one for you."}
	}
	section := web.Section{Text: "A token is for one server. You may make one for any of these."}
	for _, server := range usable {
		link := web.Link{Text: server.Name, To: urlWith(newTokenPath, "server", server.Name)}
		section.Links = append(section.Links, link)
	}
	return section
}

func (v *visit) tokenOffer(server *policy.Server) offer.Offer {
	scopes := offeredScopes(server)
	if !server.IsMerge() && len(server.ForUser(v.user.ID).Catalog.Tools()) == 0 {
		// The scopes themselves are the checkboxes now, so the only choice must not be every tool.
		scopes = policy.Union(scopes, server.DefaultScopes...)
	}
	asked := []policy.Access{{Resource: server.Resource, Scopes: scopes}}
	return offer.New(policy.Servers{server}, v.user.User, asked)
}

// tokenChoices returns the checkboxes. They start as the server's default scopes, or as a refused form had them.
// The parameter tick, with which a link ticks all or none, counts only before the form is sent.
func (v *visit) tokenChoices(server *policy.Server) web.Offer {
	offered := v.tokenOffer(server)
	ticked := server.DefaultScopes
	switch {
	case v.r.Method == http.MethodPost:
		ticked = v.r.PostForm["scope"]
	case v.param("tick") == "all":
		ticked = policy.ScopesOn(offered.Access, server.Resource)
	case v.param("tick") == "none":
		ticked = nil
	}
	coverage := offered.Servers[0].Coverage(ticked)
	views := offered.Choices(v.r, v.pageURL(), nil)
	for i := range views {
		view := &views[i]
		view.Exempt = "" // those tools are added by an exchange, which a personal token cannot make
		view.Unticked = len(ticked) == 0
		view.Toggle = v.pageURLWith("tick", "none")
		if view.Unticked {
			view.Toggle = v.pageURLWith("tick", "all")
		}
		for j := range view.Members {
			member := &view.Members[j]
			member.Unticked = view.Unticked
			member.LeftOut = slices.Contains(v.r.PostForm["leave_out"], member.LeaveOut)
		}
	}
	level := web.Everything
	for _, list := range views.Lists() {
		for i := range list.Choices {
			choice := &list.Choices[i]
			choice.Unticked = !coverage.CoversScope(choice.Scope)
			if choice.Unticked && choice.Tool {
				level = web.Pick
			}
		}
	}
	if v.r.Method == http.MethodPost && offer.CheckLevel(v.r.PostForm) == nil {
		level = offer.LevelOf(v.r.PostForm)
	}
	for i := range views {
		views[i].Level = level
	}
	return views
}

func addOwnToken(v *visit) (result, error) {
	server := v.tokenServers().Named(v.param("server"))
	if server == nil {
		return result{}, &refusal{text: "You may not make a token for this server.", status: http.StatusForbidden}
	}
	ttl, ok := config.ParseDuration(v.posted("expires"))
	if !ok {
		return result{}, refuse("Say when the token expires, as in 12h or 7d.")
	}
	if offer.CheckLevel(v.r.PostForm) != nil {
		return result{}, refuse("Choose one of Everything, Read-only and Pick.")
	}
	chosen := v.tokenOffer(server).Consent(v.r.PostForm)
	scopes := policy.ScopesOn(chosen.Access, server.Resource)
	if len(scopes) == 0 && chosen.ReadOnly {
		return result{}, refuse("Nothing that is ticked is read-only. Tick something that is, or choose Pick.")
	}
	if len(scopes) == 0 {
		return result{}, refuse("Tick at least one thing that the token may use.")
	}
	made, err := v.operator.AddPersonalToken(v.ctx, v.Servers.Config(), operator.TokenRequest{
		User:     v.user.User,
		Server:   server,
		Scopes:   scopes,
		Name:     strings.Join(v.postedWords("name"), " "),
		TTL:      ttl,
		Forwards: chosen.Forwards,
		Members:  chosen.Members,
		ReadOnly: chosen.ReadOnly,
	})
	if err != nil {
		return result{}, err
	}
	return result{secret: made.Token, next: urlWith(tokenPath, "id", made.ID)}, nil
}

// tokenPage describes one of the user's tokens. Only the visit that follows its making has the token itself.
func tokenPage(v *visit) (web.Panel, error) {
	id := v.param("id")
	found, err := v.operator.Grants(v.ctx, operator.GrantFilter{ID: id, User: v.user.Name}, operator.Page{Limit: 1})
	if err != nil {
		return web.Panel{}, err
	}
	if id == "" || len(found) == 0 || !found[0].Personal {
		return web.Panel{}, refuse("You have no such token.")
	}
	g := found[0]
	about := web.Section{Facts: []web.Fact{
		textFact("Name", g.Name),
		{Name: "Server and tools", Cell: v.ownAccessCell(g)},
		{Name: "Expires", Cell: timeCell(v.endOf(g))},
	}}
	use := web.Section{Text: "The token was shown when it was made. If you have lost it, revoke it and make another."}
	if v.flash.Secret != "" {
		resource := g.Access[0].Resource
		use = web.Section{
			Heading:  "What to paste",
			Snippets: snippets.WithToken(v.serverName(resource), resource, v.flash.Secret),
		}
	}
	use.Links = []web.Link{{Text: "Back to your account", To: accountPath}}
	return web.Panel{Title: "Personal token", SecretName: "token", Sections: []web.Section{about, use}}, nil
}

// endOf returns when g ends under the settings that are in force.
func (v *visit) endOf(g operator.Grant) time.Time {
	if !g.Personal {
		return g.ExpiresAt
	}
	return grants.PersonalTokenEnd(v.Servers.Config(), g.Stored())
}

// ownTokenCell names one of the user's tokens, and says if the settings no longer let it work.
func (v *visit) ownTokenCell(g operator.Grant) web.Cell {
	cell := applicationCell(g)
	server := v.Servers.All().Find(g.Access[0].Resource)
	if server != nil && grants.WhyUnusable(v.Servers.Config(), server, g.Stored().Personal, v.user.Who()) != nil {
		cell.Badges = append(cell.Badges, web.Badge{Text: "no longer allowed", Tone: web.Danger})
	}
	return cell
}
