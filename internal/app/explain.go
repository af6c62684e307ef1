package app

import (
	"context"
	"errors"
	"fmt"

	"github.com/usher-mcp/usher/internal/admin/explain"
	"github.com/usher-mcp/usher/internal/admin/operator"
	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/identity"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/servers"
	"github.com/usher-mcp/usher/internal/store"
)

// Explain answers a question about the server with this name or URL, from outside a running Usher.
// It takes the rules from cfg, and all else from the service's store.
func Explain(
	ctx context.Context, cfg *config.Config, service *operator.Service, nameOrURL string, q explain.Question,
) (explain.Answer, error) {
	registry := servers.NewRegistry(service.Store)
	registry.Configure(cfg, nil)
	server, notes, err := findPolicy(ctx, cfg, service, registry, nameOrURL)
	if err != nil {
		return explain.Answer{}, err
	}

	explainer := explain.Explainer{
		Operator:   service,
		Servers:    registry,
		Workloads:  cfg.Workloads,
		AllowsUser: identity.AllowedBy(cfg.Providers),
	}
	answer, err := explainer.Ask(ctx, server, q)
	answer.Notes = append(answer.Notes, notes...)
	return answer, err
}

// findPolicy returns the server with this name or URL, with the notes of configuredPolicy.
func findPolicy(
	ctx context.Context, cfg *config.Config, service *operator.Service, registry *servers.Registry, nameOrURL string,
) (server *policy.Server, notes []string, err error) {
	found, err := service.FindServer(ctx, nameOrURL)
	settings, isInFile := cfg.Servers[nameOrURL]
	if _, isUnknown := errors.AsType[operator.InputError](err); isUnknown && isInFile { // it is new
		found = operator.Server{Name: nameOrURL, Resource: cfg.Resource(settings), Configured: true}
		err = cfg.CheckURLs()
	}
	if err != nil {
		return nil, nil, err
	}
	if found.Configured {
		return configuredPolicy(ctx, cfg, service.Store, found)
	}
	server, err = registeredPolicy(ctx, registry, found)
	return server, nil, err
}

// configuredPolicy returns the rules and the stored tools of a server of the settings,
// with a note if Usher last ran with other rules.
func configuredPolicy(
	ctx context.Context, cfg *config.Config, st *store.Store, found operator.Server,
) (server *policy.Server, notes []string, err error) {
	settings, isInFile := cfg.Servers[found.Name]
	if settings.Issuer != "" {
		return nil, nil, fmt.Errorf("the server %s takes the tokens of %s, whose users Usher does not know",
			found.Name, settings.Issuer)
	}
	deployment, err := st.Deployment(ctx)
	if err != nil && !errors.Is(err, store.ErrNotFound) {
		return nil, nil, err
	}
	server = cfg.PolicyOf(found.Name, settings)
	server.Resource = found.Resource // serve may have had the flag --url or --listen
	isInForce := deployment.Rules[found.Name] == server.Digest()

	// The server "mcp" can come from the command line of serve, and then has no rules.
	if !isInFile && (found.Name != "mcp" || !isInForce) {
		return nil, nil, fmt.Errorf("the settings have no server %s, though Usher last ran with one; "+
			"name its settings file with --config", found.Name)
	}
	if !isInFile {
		server.DefaultScopes = policy.DefaultScopes
	}
	if deployment.Rules != nil && !isInForce {
		notes = append(notes, "These are the rules of the file. Usher was last started or reloaded with others.")
	}
	return server, notes, loadStoredTools(ctx, st, deployment, server)
}

func registeredPolicy(ctx context.Context, registry *servers.Registry, found operator.Server) (*policy.Server, error) {
	if err := registry.Sync(ctx); err != nil {
		return nil, err
	}
	server := registry.All().Find(found.Resource)
	if server == nil {
		return nil, fmt.Errorf("no token is issued for the server %s; `usher server list` says why", found.Name)
	}
	return server, nil
}
