package sandbox

import (
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"

	"github.com/usher-mcp/usher/internal/config"
)

// policy is what one configuration lets each command reach. It does not change,
// but the files do, so every launch asks it again.
type policy struct {
	cfg      *config.Config
	data     string    // the data folder in use
	servers  []*server // those with a command, by name
	secrets  []protected
	trusted  []protected
	writable []string // by any sandbox, resolved
}

// server is one command with its grants.
type server struct {
	name     string
	settings config.Server
	command  command

	code         []string // every place that decides what it runs
	installation []string

	read, write []grant
	withheld    []string // folders that its arguments name, but that hold code
}

// grant is a path that the operator gave.
type grant struct {
	key  string // of the setting
	path string
}

func (s *server) sandboxed() bool { return s.settings.Sandbox.Mode == config.SandboxOn }

func (s *server) key() string { return "servers." + s.name + ".sandbox" }

// newPolicy works out the grants of cfg, and refuses those that reach what they must not.
// started is what Usher was started with, which is cfg itself except at a reload.
func newPolicy(cfg, started *config.Config) (*policy, error) {
	p := &policy{cfg: cfg, data: started.Data, secrets: secretsOf(started), trusted: trustedBy(started)}
	if cfg != started {
		p.secrets = append(p.secrets, secretsOf(cfg)...)
		p.trusted = append(p.trusted, trustedBy(cfg)...)
	}
	for _, name := range cfg.ServerNames() {
		if settings := cfg.Servers[name]; len(settings.Command) > 0 {
			p.servers = append(p.servers, newServer(name, settings))
		}
	}
	for _, s := range p.servers {
		if s.settings.Sandbox.FromArguments {
			p.grantArguments(s)
		}
		for _, g := range s.write {
			if r, err := resolve(g.path); err == nil { // reach reports the error
				p.writable = append(p.writable, r.path)
			}
		}
	}
	for _, s := range p.sandboxed() {
		if _, err := p.reach(s); err != nil {
			return nil, err
		}
	}
	return p, nil
}

func newServer(name string, settings config.Server) *server {
	s := &server{name: name, settings: settings, command: command{settings.Command, settings.Env}}
	for _, path := range s.command.code() {
		if r, err := resolve(path); err == nil {
			s.code = append(s.code, r.places()...)
			s.installation = append(s.installation, installation(r)...)
		}
	}
	s.installation = slices.DeleteFunc(s.installation, func(path string) bool { return !exists(path) || isShared(path) })
	for _, folder := range s.command.searchFolders() {
		if r, err := resolve(folder); err == nil {
			s.code = append(s.code, r.places()...)
		}
	}
	for i, path := range settings.Sandbox.Read {
		s.read = append(s.read, grant{fmt.Sprintf("%s.read[%d]", s.key(), i), path})
	}
	for i, path := range settings.Sandbox.Write {
		s.write = append(s.write, grant{fmt.Sprintf("%s.write[%d]", s.key(), i), path})
	}
	return s
}

func (p *policy) sandboxed() []*server {
	return slices.DeleteFunc(slices.Clone(p.servers), func(s *server) bool { return !s.sandboxed() })
}

// grantArguments makes the folders that s's arguments name writable, unless they
// hold any command's code. Those, and the files that they name, become readable.
func (p *policy) grantArguments(s *server) {
	for _, path := range s.command.named() {
		g := grant{s.key(), path}
		r, err := resolve(path)
		switch {
		case err != nil || !isFolder(path):
			s.read = append(s.read, g)
		case slices.ContainsFunc(p.servers, func(other *server) bool { return other.hasCodeIn(r.path) }):
			s.read = append(s.read, g)
			s.withheld = append(s.withheld, r.path)
		default:
			s.write = append(s.write, g)
		}
	}
}

// hasCodeIn reports whether writing to folder could change what s runs.
func (s *server) hasCodeIn(folder string) bool {
	inside := func(path string) bool { return holds(folder, path) }
	if slices.ContainsFunc(s.code, inside) || slices.ContainsFunc(s.installation, inside) {
		return true
	}
	// A project's folder for data is not code. One for modules is.
	return withinAny(s.installation, folder) && holdsModules(folder)
}

func holdsModules(folder string) bool {
	if slices.ContainsFunc(ancestry(folder), func(above string) bool {
		return slices.Contains([]string{"node_modules", "site-packages", "__pycache__"}, filepath.Base(above))
	}) {
		return true
	}
	found := false
	_ = filepath.WalkDir(folder, func(path string, _ fs.DirEntry, _ error) error { // it fails only if this does
		if found = isScript(path); found {
			return fs.SkipAll
		}
		return nil
	})
	return found
}

// reach is what a server's processes may use, besides their own folders. Its paths are resolved.
type reach struct {
	system, installation []string // readable, but for what is hidden
	hidden               []string
	read, write          []string
}

// reach resolves and checks s's grants as the files are now.
func (p *policy) reach(s *server) (r reach, err error) {
	if r.read, err = p.resolveGrants(s.read, p.checkReadable); err != nil {
		return reach{}, err
	}
	if r.write, err = p.resolveGrants(s.write, p.checkWritable); err != nil {
		return reach{}, err
	}
	for _, secret := range p.secrets {
		hidden, err := resolve(secret.path)
		if err != nil {
			return reach{}, p.cfg.Errorf(s.key(), "%s: %v", secret.what, err)
		}
		r.hidden = append(r.hidden, hidden.path)
	}
	if r.installation, err = p.installationOf(s); err != nil {
		return reach{}, p.cfg.Errorf(s.key(), "%v", err)
	}
	// A folder in which another server keeps its users' files is no part of this one's installation.
	for _, folder := range p.writable {
		if withinAny(r.installation, folder) && !s.hasCodeIn(folder) {
			r.hidden = append(r.hidden, folder)
		}
	}
	r.system = p.resolveImplicit(systemPaths())
	for _, variable := range certificateVariables {
		r.system = append(r.system, p.resolveOwn(filepath.SplitList(s.command.getenv(variable)))...)
	}
	return r, nil
}

func (p *policy) resolveGrants(grants []grant, check func(path string) error) ([]string, error) {
	var paths []string
	for _, g := range grants {
		r, err := p.resolveSafely(g.path)
		if err == nil {
			err = check(r.path)
		}
		if err == nil && !exists(r.path) {
			err = fmt.Errorf("%s does not exist, or Usher's account cannot reach it; create it", g.path)
		}
		if err != nil {
			return nil, p.cfg.Errorf(g.key, "%v", err)
		}
		paths = append(paths, r.path)
	}
	return paths, nil
}

// resolveSafely refuses a link that a sandboxed process could have planted to widen a later sandbox.
func (p *policy) resolveSafely(path string) (resolved, error) {
	r, err := resolve(path)
	for _, l := range r.links {
		for _, folder := range p.writable {
			if within(folder, l.at) && !within(folder, l.target) {
				return resolved{}, fmt.Errorf(
					"the link %s leads out of %s, where a sandbox can write; remove the link, or name its target", l.at, folder)
			}
		}
	}
	return r, err
}

func (p *policy) checkReadable(path string) error {
	for _, secret := range p.secrets {
		if err := secret.overlap(path); err != nil {
			return err
		}
	}
	return kernelOverlap(path)
}

func (p *policy) checkWritable(path string) error {
	if err := p.checkReadable(path); err != nil {
		return err
	}
	for _, trusted := range p.trusted {
		if err := trusted.overlap(path); err != nil {
			return err
		}
	}
	for _, other := range p.servers {
		if !other.sandboxed() && other.hasCodeIn(path) {
			return fmt.Errorf("%s holds code of the server %s, which runs outside the sandbox; "+
				"name another folder, or give that server a sandbox", path, other.name)
		}
	}
	return nil
}

// installationOf finds the installation anew, since an upgrade may have moved it.
func (p *policy) installationOf(s *server) ([]string, error) {
	data, err := resolve(p.data)
	if err != nil {
		return nil, err
	}
	var paths []string
	for _, path := range s.command.code() {
		code, err := p.resolveSafely(path)
		if err != nil {
			return nil, err
		}
		if within(data.path, code.path) {
			return nil, fmt.Errorf("the command's code (%s) lies in Usher's data folder, "+
				"which no sandbox can read; install it elsewhere", code.path)
		}
		paths = append(paths, installation(code)...)
	}
	return outermost(p.resolveOwn(paths)), nil
}

// resolveOwn is resolveImplicit for paths that are meant to be one program's own.
func (p *policy) resolveOwn(paths []string) []string {
	return slices.DeleteFunc(p.resolveImplicit(paths), func(path string) bool {
		return isShared(path) || kernelOverlap(path) != nil
	})
}

// resolveImplicit leaves out what is missing or unsafe. Nobody asked for it, so that is no error.
func (p *policy) resolveImplicit(paths []string) []string {
	var kept []string
	for _, path := range paths {
		if r, err := p.resolveSafely(path); err == nil && exists(path) {
			kept = append(kept, r.path)
		}
	}
	return kept
}
