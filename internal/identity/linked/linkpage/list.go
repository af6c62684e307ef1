package linkpage

import (
	"cmp"
	"context"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/identity/linked"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/servers"
	"github.com/usher-mcp/usher/internal/store"
	"github.com/usher-mcp/usher/internal/web"
)

// Lister describes a user's links for a page. It contacts no third party, and what it returns holds no secret.
type Lister struct {
	Links   *linked.Service
	Servers *servers.Registry
}

// mayLink reports whether the server with this name needs a linked account, and has a rule that admits user.
func (l Lister) mayLink(user *store.User, name string) bool {
	server := l.Servers.All().Named(name)
	return server != nil && server.NeedsLink && server.AllowsCaller(user.Who())
}

// All returns the servers that user may link, and then the links that they have to any other.
func (l Lister) All(ctx context.Context, user *store.User) ([]web.LinkedAccount, error) {
	accounts, err := l.Named(ctx, user, l.Servers.Config().ServerNames())
	if err != nil {
		return nil, err
	}
	stored, err := l.Links.Stored(ctx, user.ID)
	if err != nil {
		return nil, err
	}
	for _, status := range stored {
		if !l.mayLink(user, status.Server) {
			accounts = append(accounts, describeLeftOver(status.Server))
		}
	}
	return accounts, nil
}

// Named returns those of the servers with these names that user may link.
func (l Lister) Named(ctx context.Context, user *store.User, names []string) ([]web.LinkedAccount, error) {
	statuses, err := l.statuses(ctx, user, names)
	if err != nil {
		return nil, err
	}
	var accounts []web.LinkedAccount
	for _, status := range statuses {
		account := describe(status, l.Servers.Config().Servers[status.Server])
		if merges := l.mergesOf(user, status.Server); len(merges) > 0 {
			names := strings.Join(merges, " or ")
			note := "It is also used through the server " + names + ", unless it is left out there."
			account.Note = strings.TrimSpace(account.Note + " " + note)
		}
		accounts = append(accounts, account)
	}
	return accounts, nil
}

// mergesOf returns the names of the merges through which the rules let user reach the server with this name.
func (l Lister) mergesOf(user *store.User, name string) (merges []string) {
	for _, server := range l.Servers.All() {
		isReached := func(m *policy.Member) bool { return m.Server.Name == name && server.AllowsMember(user.Who(), m) }
		if slices.ContainsFunc(server.Members, isReached) {
			merges = append(merges, server.Name)
		}
	}
	return merges
}

// AfterConsent is Named for the page after consent, which has no form for a link that is in order, and none to unlink.
func (l Lister) AfterConsent(ctx context.Context, user *store.User, names []string) ([]web.LinkedAccount, error) {
	accounts, err := l.Named(ctx, user, names)
	for i := range accounts {
		accounts[i].CanUnlink = false
		if accounts[i].State.Text == string(linked.Linked) {
			accounts[i].LinkText = ""
		}
	}
	return accounts, err
}

// Missing returns the names of the servers of allowed that user may link, and has no working link to.
func (l Lister) Missing(ctx context.Context, user *store.User, allowed store.Authorization) ([]string, error) {
	statuses, err := l.statuses(ctx, user, l.NamesIn(allowed))
	var names []string
	for _, status := range statuses {
		if !status.State.Works() {
			names = append(names, status.Server)
		}
	}
	return names, err
}

// NamesIn returns the names of the servers of allowed, and of the members whose linked account it agrees to.
func (l Lister) NamesIn(allowed store.Authorization) []string {
	var names []string
	for _, server := range l.Servers.All().InAccess(allowed.Access) {
		names = append(names, server.Name)
	}
	for _, choice := range allowed.Members {
		if choice.Link {
			names = append(names, choice.Name)
		}
	}
	return names
}

// statuses returns user's link to each of the named servers that they may link, once each, and by name.
func (l Lister) statuses(ctx context.Context, user *store.User, names []string) ([]linked.Status, error) {
	var statuses []linked.Status
	for _, name := range slices.Compact(slices.Sorted(slices.Values(names))) {
		if !l.mayLink(user, name) {
			continue
		}
		status, err := l.Links.Status(ctx, user.ID, name)
		if err != nil {
			return nil, err
		}
		statuses = append(statuses, status)
	}
	return statuses, nil
}

// describe words a link to a server that its user may link.
func describe(status linked.Status, settings config.Server) web.LinkedAccount {
	account := web.LinkedAccount{
		Server:    status.Server,
		State:     web.Badge{Text: string(status.State), Tone: web.Warning},
		LinkText:  "Link again",
		CanUnlink: true,
	}
	if backend, err := url.Parse(settings.Backend); err == nil {
		account.Host = settings.Secrets.Hide(oauth.Authority(backend))
	}
	if settings.UserAuth.Kind == config.UserAuthSecret {
		account.KeyLabel = cmp.Or(settings.UserAuth.Secret.Label, "API key")
	}
	switch status.State {
	case linked.NotLinked:
		account.LinkText = "Link"
		account.CanUnlink = false
	case linked.Linked:
		account.State.Tone = web.Calm
		account.Note = "Since " + status.LinkedAt.UTC().Format(time.DateOnly) + "."
	case linked.NeedsScope:
		scopes := oauth.Printable(strings.Join(status.MissingScopes, ", "))
		account.Note = "It works, but some calls also need: " + scopes + ". Linking again asks for that."
	case linked.Broken:
		account.State.Tone = web.Danger
		account.Note = "It has stopped working: " + status.Reason + "."
	case linked.Void:
		account.State.Tone = web.Danger
		account.Note = "The server has changed since it was linked, so the link is no longer used."
	}
	return account
}

// describeLeftOver words a link to a server that is gone or no longer admits its user, without saying which.
func describeLeftOver(name string) web.LinkedAccount {
	return web.LinkedAccount{
		Server:    name,
		State:     web.Badge{Text: string(linked.Void), Tone: web.Danger},
		Note:      "The server is no longer available to this account, so the link is not used.",
		CanUnlink: true,
	}
}
