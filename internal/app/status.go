package app

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"

	"github.com/usher-mcp/usher/internal/app/control"
	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/gateway"
	"github.com/usher-mcp/usher/internal/identity/provider"
	"github.com/usher-mcp/usher/internal/support/visible"
)

// maxDetail bounds what a status repeats of an error, which a backend may have written.
const maxDetail = 500

// status checks every server and provider at once. One that has not answered by the end of ctx counts as down.
func (a *App) status(ctx context.Context) (control.Status, error) {
	cfg := a.Config()
	registered, err := a.registeredStatus(ctx)
	if err != nil {
		return control.Status{}, err
	}
	warnings, err := a.statusWarnings(ctx, cfg)
	if err != nil {
		return control.Status{}, err
	}

	var checks sync.WaitGroup
	servers := make([]control.ServerStatus, len(cfg.Servers))
	for i, name := range cfg.ServerNames() {
		checks.Go(func() { servers[i] = a.checkServer(ctx, cfg, name) })
	}
	providers := make([]control.ProviderStatus, len(cfg.Providers))
	for i, name := range slices.Sorted(maps.Keys(cfg.Providers)) {
		checks.Go(func() { providers[i] = a.checkProvider(ctx, cfg, name) })
	}
	checks.Wait()

	for i := range servers {
		s := &servers[i]
		if merge := cfg.Servers[s.Name].Merge; len(merge) > 0 {
			s.Health, s.Detail = control.HealthOfMerge(merge.Servers(), servers)
		}
		s.Tools = a.countTools(*s)
	}
	return control.Status{Servers: append(servers, registered...), Providers: providers, Warnings: warnings}, nil
}

// checkServer leaves a merge unchecked.
func (a *App) checkServer(ctx context.Context, cfg *config.Config, name string) control.ServerStatus {
	settings := cfg.Servers[name]
	s := control.ServerStatus{Name: name, URL: cfg.Resource(settings), Health: control.Unchecked}
	err := a.gateway.Check(ctx, s.URL)
	health := a.gateway.Health(s.URL)
	switch {
	case settings.Resource != "":
		s.Detail = "it guards itself"
	case settings.UserAuth.Kind == config.UserAuthSecret:
		s.Detail = "it is reached only with a user's key"
	case errors.Is(err, gateway.ErrUnchecked) || health == nil:
		s.Detail = "a reload has just replaced it"
	case errors.Is(err, gateway.ErrBusy):
		s.Health = control.Busy
		s.Detail = "users have all of its max_processes"
	case err != nil:
		s.Health = control.Down
		s.Detail = describeFailure(ctx, cfg, err)
	case settings.UserAuth.IsSet():
		s.Health = control.Up
		s.Detail = "users can link their accounts"
	case health.Changes > 0:
		s.Health = control.Up
		s.Detail = fmt.Sprintf("changed tools wait; see `usher server changes %s`", name)
	default:
		s.Health = control.Up
	}
	return s
}

// countTools returns nil unless the server's tools have been listed.
func (a *App) countTools(s control.ServerStatus) *int {
	health := a.gateway.Health(s.URL)
	if health == nil || health.UserAuth != "" { // each user then has a list of their own
		return nil
	}
	count := len(health.Rules.Catalog.Tools())
	if count == 0 && s.Health != control.Up {
		return nil
	}
	return &count
}

func (a *App) checkProvider(ctx context.Context, cfg *config.Config, name string) control.ProviderStatus {
	settings := cfg.Providers[name].WithDefaults()
	p := control.ProviderStatus{Name: name, Issuer: settings.Issuer, Health: control.Up}
	if err := provider.Check(ctx, cfg.Providers[name], a.outbound); err != nil {
		p.Health = control.Down
		p.Detail = describeFailure(ctx, cfg, err)
	}
	return p
}

// describeFailure returns the error of a check as one short line without secrets.
func describeFailure(ctx context.Context, cfg *config.Config, err error) string {
	if ctx.Err() != nil && errors.Is(err, ctx.Err()) {
		return "no answer in time; --timeout waits longer"
	}
	return visible.Shorten(cfg.Secrets().Hide(err.Error()), maxDetail)
}

// registeredStatus lists the servers of `usher server add`.
func (a *App) registeredStatus(ctx context.Context) (found []control.ServerStatus, err error) {
	servers, err := a.store.Servers(ctx)
	for _, s := range servers {
		detail := "it guards itself"
		if s.VerifiedAt.IsZero() {
			detail = "it gets no token until `usher server verify " + s.Name + "` succeeds"
		}
		status := control.ServerStatus{Name: s.Name, URL: s.Resource, Health: control.Unchecked, Detail: detail}
		found = append(found, status)
	}
	return found, err
}

// statusWarnings returns what needs the operator's attention, though nothing is down.
func (a *App) statusWarnings(ctx context.Context, cfg *config.Config) ([]string, error) {
	if !cfg.LocalSignIn {
		return []string{}, nil
	}
	admins, err := a.operator.AdminsWithoutSecondFactor(ctx, cfg.Admins)
	if err != nil || len(admins) == 0 {
		return []string{}, err
	}
	const format = "these admins have only a password: %s; each can add a second factor at %s/account"
	return []string{fmt.Sprintf(format, strings.Join(admins, ", "), cfg.URL)}, nil
}
