package app

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/usher-mcp/usher/internal/admin/operator"
	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/grants"
	"github.com/usher-mcp/usher/internal/identity"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/servers"
	"github.com/usher-mcp/usher/internal/store"
)

// GrantRequest is what `usher grant add` was asked for. It has either a User or a Client.
type GrantRequest struct {
	User, Client string
	Server       string   // a name or a URL
	Scopes       []string // none means the server's default scopes
	Name         string
	TTL          time.Duration
}

// AddedGrant is the result of AddGrant.
type AddedGrant struct {
	operator.NewToken
	Server   *policy.Server
	Warnings []string
}

// AddGrant makes a personal token from outside a running Usher. It takes the servers from cfg, as Explain does.
// It refuses a token that could never work, and warns of one that does not work yet.
func AddGrant(ctx context.Context, cfg *config.Config, service *operator.Service, g GrantRequest) (AddedGrant, error) {
	registry := servers.NewRegistry(service.Store)
	registry.Configure(cfg, nil)
	server, _, err := findPolicy(ctx, cfg, service, registry, g.Server)
	if err != nil {
		return AddedGrant{}, err
	}
	r := operator.TokenRequest{Server: server, Name: g.Name, TTL: g.TTL, ByOperator: true}
	r.AwaitsServer, err = isNewServer(ctx, cfg, service.Store, server.Name)
	if err != nil {
		return AddedGrant{}, err
	}
	r.Scopes, err = readScopes(server, g.Scopes)
	if err != nil {
		return AddedGrant{}, err
	}
	if g.Client == "" {
		r.User, err = findAllowedUser(ctx, cfg, service, g.User)
	} else {
		r.Client, err = findMachine(ctx, service, registry, server, g.Client)
	}
	if err != nil {
		return AddedGrant{}, err
	}
	if r.Client != nil {
		r.Scopes, err = withinMaxScopes(server, r.Client, r.Scopes, len(g.Scopes) > 0)
		if err != nil {
			return AddedGrant{}, err
		}
	}
	for _, m := range server.Members {
		if m.NeedsOwnConsent() {
			r.Members = append(r.Members, store.AgreeTo(server, m))
		}
	}
	warnings := warningsAbout(ctx, service.Store, r)
	token, err := service.AddPersonalToken(ctx, cfg, r)
	return AddedGrant{NewToken: token, Server: server, Warnings: warnings}, err
}

// isNewServer reports whether the settings have a server with this name that Usher has not run with.
func isNewServer(ctx context.Context, cfg *config.Config, st *store.Store, name string) (bool, error) {
	deployment, err := st.Deployment(ctx)
	if err != nil && !errors.Is(err, store.ErrNotFound) {
		return false, err
	}
	_, isInFile := cfg.Servers[name]
	return isInFile && deployment.Servers[name] == "", nil
}

// readScopes refuses a scope that server does not have. While none of its tools is known, any could be a tool's name.
func readScopes(server *policy.Server, requested []string) ([]string, error) {
	if len(requested) == 0 {
		return server.DefaultScopes, nil
	}
	knows := func(server *policy.Server, scope string) bool {
		tool, couldBeTool := server.ToolOfScope(scope)
		home, _ := server.Home(tool)
		return server.KnowsScope(scope) || slices.Contains(server.DefaultScopes, scope) ||
			(couldBeTool && !home.IsMerge() && len(home.Catalog.Tools()) == 0)
	}
	access, unknown := policy.Servers{server}.AssignScopes(requested, knows)
	if len(unknown) > 0 {
		tool := "a tool's name"
		if server.IsMerge() {
			tool = "PREFIX_TOOL, PREFIX_*"
		}
		const format = "the server %s has no scope %q; give %s, a name under its scopes, or one of %s"
		return nil, fmt.Errorf(format, server.Name, unknown[0], tool, strings.Join(policy.UmbrellaScopes, " "))
	}
	return policy.Union(nil, access[0].Scopes...), nil
}

func findAllowedUser(
	ctx context.Context, cfg *config.Config, service *operator.Service, name string,
) (*store.User, error) {
	found, err := service.User(ctx, name)
	if err != nil {
		return nil, err
	}
	user := found.Stored()
	isAllowed := identity.AllowedBy(cfg.Providers)
	if !isAllowed(user) {
		return nil, fmt.Errorf("a token of %s would not work: %s", user.Name, identity.WhyNotAllowed(user))
	}
	if user.Provider == "" {
		return user, nil
	}
	account, err := service.Store.Account(ctx, user.ID)
	if err != nil {
		return nil, err
	}
	if account.Sealed == "" { // A refusal has erased the record, and the token's first use would revoke it.
		return nil, fmt.Errorf("a token of %s would not work: %s has refused the user, who must sign in again first",
			user.Name, user.Provider)
	}
	return user, nil
}

func findMachine(
	ctx context.Context, service *operator.Service, registry *servers.Registry, server *policy.Server, id string,
) (*store.Client, error) {
	client, err := service.Store.Client(ctx, id)
	switch {
	case errors.Is(err, store.ErrNotFound):
		return nil, fmt.Errorf("there is no client %q; `usher client list` shows them", id)
	case err != nil:
		return nil, err
	case client.Disabled:
		return nil, fmt.Errorf("the client %s is disabled", id)
	case !grants.ActsForItself(client, registry.Config().Workloads):
		return nil, fmt.Errorf("the client %s is no machine client: it lacks the grant type client_credentials", id)
	case !registry.ClientMayUse(client, server, true):
		return nil, fmt.Errorf("%s is not among the resources of the client %s; "+
			"add it with `usher client set %[2]s --resource`", server.Resource, id)
	}
	return client, nil
}

// withinMaxScopes cuts the default scopes down to the client's maximum, and refuses a named one that goes beyond it.
func withinMaxScopes(server *policy.Server, client *store.Client, scopes []string, areNamed bool) ([]string, error) {
	limited := server.LimitScopes(scopes, client.MaxScopes)
	if len(limited) == 0 || (areNamed && !slices.Equal(limited, scopes)) {
		return nil, fmt.Errorf("the maximum scopes of the client %s are %s; choose within them with --scope",
			client.ID, strings.Join(client.MaxScopes, " "))
	}
	return limited, nil
}

// warningsAbout says what may keep a token from doing what the operator expects.
func warningsAbout(ctx context.Context, st *store.Store, r operator.TokenRequest) (warnings []string) {
	server := r.Server
	warnIf := func(applies bool, format string, args ...any) {
		if applies {
			warnings = append(warnings, fmt.Sprintf(format, args...))
		}
	}
	allowed := server.AllowedScopes(r.Who(), r.Scopes)
	warnIf(len(allowed) == 0, "the rules of %s allow this token nothing at present; see `usher explain`", server.Name)
	unlisted := policy.Filter(r.Scopes, func(scope string) bool {
		return !server.KnowsScope(scope) && !slices.Contains(server.DefaultScopes, scope)
	})
	warnIf(len(unlisted) > 0, "the tools of %s are not known here, so nothing has checked these names: %s",
		server.Name, strings.Join(unlisted, " "))
	warnIf(r.AwaitsServer, "Usher has not run with the server %s yet; the token will be for the URL that it then has",
		server.Name)
	warnIf(server.SelfGuarded && !server.Opaque,
		"%s checks tokens itself, and can accept this one only by introspection", server.Name)
	admitted := server.KeepMembers(func(m *policy.Member) bool { return server.AllowsMember(r.Who(), m) })
	for _, used := range (policy.Servers{admitted}).AndMembers() {
		warnIf(used.RequireDPoP, "the token cannot use %s, which has require_dpop", used.Name)
		if r.User == nil {
			warnIf(used.NeedsLink, "%s needs a linked account, and a machine client has none", used.Name)
			warnIf(used != admitted && !r.Client.Lists(used.Resource),
				"the token cannot use %s, which is not among the client's resources", used.Name)
			continue
		}
		warnIf(r.User.Provider != "" && r.User.Provider == used.ForwardTokenProvider,
			"%s will not get the user's token from %s; only the user can agree to that, on /account",
			used.Name, r.User.Provider)
		if used.NeedsLink {
			_, err := st.Link(ctx, r.User.ID, used.Name)
			warnIf(errors.Is(err, store.ErrNotFound), "%s has not linked an account at %s yet", r.User.Name, used.Name)
		}
	}
	return warnings
}
