// Package sandbox confines stdio servers with Landlock, as docs/sandbox.md describes.
//
// A Manager works out what each command may reach, and rewrites its exec.Cmd to run
// Usher's own binary. That process, the launcher, restricts itself and then becomes the command.
//
// When settings are loaded, newPolicy finds each command's code and refuses the paths that reach too far.
// At each launch, policy.rightsOf resolves the paths again, Homes.open prepares the user's folders,
// and policy.rewrite writes the plan that the launcher carries out in plan.execute.
package sandbox

import (
	"context"
	"errors"
	"fmt"
	"os/exec"
	"sync/atomic"

	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/resource"
	"github.com/usher-mcp/usher/internal/store"
)

// Manager holds the sandboxes of a running Usher. Call Load before anything else.
type Manager struct {
	Started   *config.Config // its data, database and keys stay in use, whatever a reload says
	Homes     *Homes
	CanLaunch bool // this program calls RunLauncher

	policy atomic.Pointer[policy]
}

// Check refuses what Load would, as far as it can tell without contacting
// anybody. It describes every command, and returns the warnings for the production checklist.
func Check(cfg *config.Config) ([]Report, []config.Warning, error) {
	p, err := checkedPolicy(cfg, cfg)
	if err != nil {
		return nil, nil, err
	}
	return p.reports(), p.warnings(), nil
}

// checkedPolicy is newPolicy, after checking that this machine and its database can have a sandbox.
func checkedPolicy(cfg, started *config.Config) (*policy, error) {
	key := firstSandbox(cfg)
	if key != "" {
		if err := Supported(); err != nil {
			return nil, cfg.Errorf(key, "%v; to run the command without a sandbox, leave out --sandbox, "+
				"or write `sandbox: false`", err)
		}
		if store.IsPostgres(started.Database) && !hasCredentials(started.Database) {
			return nil, cfg.Errorf(key, "%v", errOpenDatabase)
		}
	}
	p, err := newPolicy(cfg, started)
	return p, cfg.Secrets().HideInError(err)
}

// firstSandbox returns the key of the first sandbox that cfg asks for, or "".
func firstSandbox(cfg *config.Config) string {
	for _, name := range cfg.ServerNames() {
		if cfg.Servers[name].Sandbox.Mode == config.SandboxOn {
			return "servers." + name + ".sandbox"
		}
	}
	return ""
}

// Load checks cfg's sandboxes, puts them in force and calls start, which may
// launch processes. After an error, its own or start's, nothing has changed.
func (m *Manager) Load(ctx context.Context, cfg *config.Config, start func() error) error {
	next, err := checkedPolicy(cfg, m.Started)
	if err != nil {
		return err
	}
	key := firstSandbox(cfg)
	if key != "" {
		if err := m.prepare(ctx); err != nil {
			return cfg.Errorf(key, "%v", err)
		}
	}
	before := m.policy.Swap(next)
	if err := start(); err != nil {
		m.policy.Store(before)
		return err
	}
	return nil
}

// prepare makes the checks that Check cannot, and creates the folder for homes.
func (m *Manager) prepare(ctx context.Context) error {
	if !m.CanLaunch {
		return errors.New("a program that embeds Usher cannot launch a sandbox; " +
			"run this server under `usher serve`, or write `sandbox: false`")
	}
	if store.IsPostgres(m.Started.Database) {
		if err := requirePassword(ctx, m.Started.Database); err != nil {
			return err
		}
	}
	return m.Homes.create()
}

// Reports describes every command, by the name of its server.
func (m *Manager) Reports() []Report { return m.policy.Load().reports() }

// Report describes the command of the server with this name, or returns nil if it has none.
func (m *Manager) Report(name string) *Report {
	p := m.policy.Load()
	for _, s := range p.servers {
		if s.name == name {
			return new(p.report(s))
		}
	}
	return nil
}

// Confiner returns the function that puts the processes of the server at resourceURL into its sandbox.
func (m *Manager) Confiner(resourceURL string, settings config.Server) Confine {
	return func(cmd *exec.Cmd, owner resource.Owner) (release func(), err error) {
		// A backend outlives a reload that leaves it unchanged, and then obeys the new policy.
		p := m.policy.Load()
		for _, s := range p.sandboxedServers() {
			if p.cfg.Resource(s.settings) == resourceURL && s.settings.SameBackend(settings) {
				return m.confine(cmd, p, s, owner)
			}
		}
		return nil, errors.New("the server's settings have changed")
	}
}

func (m *Manager) confine(cmd *exec.Cmd, p *policy, s *server, owner resource.Owner) (release func(), err error) {
	granted, err := p.rightsOf(s)
	if err != nil {
		return nil, err
	}
	home, err := m.Homes.open(s.settings.Issuer, owner, s.name)
	if err != nil {
		return nil, fmt.Errorf("cannot prepare the user's home: %w", err)
	}
	if err := p.rewrite(cmd, s, granted, home); err != nil {
		home.release()
		return nil, err
	}
	return home.release, nil
}

// Confine rewrites cmd so that it starts in owner's sandbox. release is called once the process is gone.
type Confine = func(cmd *exec.Cmd, owner resource.Owner) (release func(), err error)
