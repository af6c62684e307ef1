package rulecheck

import (
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/identity"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/store"
)

// People is the users and clients in a store, at one moment.
type People struct {
	cfg      *config.Config
	users    []user
	signedIn map[string]bool          // the providers that have a user
	clients  map[string]*store.Client // those that selectors name; nil for one that does not exist
	others   []string                 // the ids of some of the operator's clients, as candidates for a mistyped one
}

type user struct {
	policy.Who
	canSignIn bool
}

// ReadPeople reads what Check needs for these servers. cfg holds the providers that are in force.
func ReadPeople(ctx context.Context, st *store.Store, cfg *config.Config, servers ...*policy.Server) (*People, error) {
	p := &People{cfg: cfg, signedIn: map[string]bool{}, clients: map[string]*store.Client{}}
	needsUsers := false
	for _, server := range servers {
		needsUsers = needsUsers || len(server.Approvals) > 0
		for _, selector := range selectorsOf(server) {
			id, isClient := strings.CutPrefix(strings.TrimPrefix(selector, "!"), "client:")
			if !isClient {
				needsUsers = needsUsers || selector != "*"
			} else if err := p.readClient(ctx, st, id); err != nil {
				return nil, err
			}
		}
	}
	if !needsUsers {
		return p, nil
	}
	if err := p.readUsers(ctx, st); err != nil {
		return nil, err
	}
	return p, nil
}

func selectorsOf(server *policy.Server) (selectors []string) {
	for _, rule := range server.Rules {
		selectors = append(selectors, rule.Who...)
	}
	for _, approval := range server.Approvals {
		selectors = append(selectors, approval.By...)
	}
	return selectors
}

func (p *People) readUsers(ctx context.Context, st *store.Store) error {
	isAllowed := identity.AllowedBy(p.cfg.Providers)
	page := store.Page{Limit: 5000}
	for {
		users, err := st.Users(ctx, page)
		if err != nil {
			return err
		}
		for _, u := range users {
			p.users = append(p.users, user{Who: u.Who(), canSignIn: isAllowed(u)})
			p.signedIn[u.Provider] = true
			page.After = u.Name
		}
		if len(users) < page.Limit {
			return nil
		}
	}
}

func (p *People) readClient(ctx context.Context, st *store.Store, id string) error {
	client, err := st.Client(ctx, id)
	if err == nil {
		p.clients[id] = client
		return nil
	}
	if !errors.Is(err, store.ErrNotFound) {
		return err
	}
	p.clients[id] = nil
	if p.others != nil {
		return nil
	}
	clients, err := st.Clients(ctx, store.Page{})
	for _, other := range clients {
		if !other.SelfRegistered() { // a stranger's name is no advice
			p.others = append(p.others, other.ID)
		}
	}
	return err
}

// providersOf returns the providers whose users a selector could name.
func (p *People) providersOf(selector string) (names []string) {
	kind, name, _ := strings.Cut(strings.TrimPrefix(selector, "!"), ":")
	for provider, settings := range p.cfg.Providers {
		could := true
		switch kind {
		case "group":
			could = strings.HasPrefix(name, settings.GroupPrefix)
		case "user": // a program that embeds Usher can give providers' users any name
			could = strings.HasPrefix(name, provider+":") || !p.cfg.LocalSignIn
		}
		if could {
			names = append(names, provider)
		}
	}
	return names
}

// isTooEarlyFor reports whether a selector may name users of providers at which nobody has signed in yet.
func (p *People) isTooEarlyFor(selector string) bool {
	providers := p.providersOf(selector)
	return len(providers) > 0 && !slices.ContainsFunc(providers, func(name string) bool { return p.signedIn[name] })
}

// matchesUser reports whether an entry includes or excludes a user.
func (p *People) matchesUser(entry string) bool {
	isExclusion := policy.IsExclusion(entry)
	return slices.ContainsFunc(p.users, func(u user) bool {
		if !isExclusion {
			return u.Matches([]string{entry})
		}
		// Whoever hides their groups or their address falls under every exclusion, under a mistyped one too.
		u.GroupsUnknown = false
		u.EmailUnknown = false
		return !u.Matches([]string{"*", entry})
	})
}

// namesOfKind returns what may follow the colon of a selector of this kind, such as "group", and match a user.
func (p *People) namesOfKind(kind string) []string {
	var names []string
	for _, u := range p.users {
		_, domain, _ := strings.Cut(u.Email, "@")
		switch kind {
		case "user":
			names = append(names, u.User)
		case "group":
			names = append(names, u.Groups...)
		case "email":
			names = append(names, u.Email)
		case "domain":
			names = append(names, domain)
		}
	}
	slices.Sort(names)
	return slices.DeleteFunc(slices.Compact(names), func(name string) bool { return name == "" })
}
