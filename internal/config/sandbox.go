package config

import (
	"cmp"
	"errors"
	"path/filepath"
	"reflect"
	"slices"
	"strings"

	"github.com/goccy/go-yaml/ast"
)

// SandboxMode is what the key sandbox says.
type SandboxMode string

// A command without the key has no sandbox either, but draws a warning.
const (
	SandboxUnset SandboxMode = ""
	SandboxOn    SandboxMode = "true"
	SandboxOff   SandboxMode = "false"
)

// Sandbox says what a command may reach besides the basics. Package sandbox enforces it.
type Sandbox struct {
	Read  []string `yaml:"read"`
	Write []string `yaml:"write"`

	Mode          SandboxMode `yaml:"-"`
	FromArguments bool        `yaml:"-"` // --sandbox: also what the command's arguments name
}

// String returns the mode, which is the section's own line in Settings.
func (s Sandbox) String() string { return string(s.Mode) }

func (s Sandbox) equal(other Sandbox) bool {
	return s.Mode == other.Mode && s.FromArguments == other.FromArguments &&
		slices.Equal(s.Read, other.Read) && slices.Equal(s.Write, other.Write)
}

// sandbox decodes the one key that takes either a section or a boolean.
// It reports false for a node that decode must go on with.
func (d *decoder) sandbox(key string, node ast.Node, to *Sandbox) (done bool, err error) {
	switch n := node.(type) {
	case *ast.AnchorNode, *ast.AliasNode, *ast.TagNode:
		return false, nil
	case *ast.MappingNode:
		to.Mode = SandboxOn
		return false, nil
	case *ast.NullNode: // a ScalarNode too, but it says neither yes nor no
	case ast.ScalarNode:
		var on bool
		if d.scalar(key, n.GetToken().Value, reflect.ValueOf(&on).Elem()) != nil {
			break
		}
		*to = Sandbox{Mode: SandboxOff}
		if on {
			to.Mode = SandboxOn
		}
		return true, nil
	}
	return true, d.errorf(key,
		"must be {} for the basics, {read: [FOLDER], write: [FOLDER]} for more, or false for none")
}

// sandbox makes the granted paths mean one place, whatever the working folder.
func (k *checker) sandbox(key string, s *Server) {
	if len(s.Command) == 0 {
		k.unused(key, "is only for a server with a command", "sandbox")
		return
	}
	k.sandboxPaths(key+".sandbox.read", s.Sandbox.Read)
	k.sandboxPaths(key+".sandbox.write", s.Sandbox.Write)
}

func (k *checker) sandboxPaths(key string, paths []string) {
	for i, path := range paths {
		k.need(path != "", item(key, i), "must name a folder")
		k.need(!strings.HasPrefix(path, "~"), item(key, i), "no shell expands ~ here; write the whole path")
		if !filepath.IsAbs(path) {
			paths[i] = filepath.Join(filepath.Dir(k.File), path)
		}
	}
}

// overrideSandbox applies --sandbox to the command line's server.
func (c *Config) overrideSandbox(o Overrides) error {
	if !o.Sandbox {
		return nil
	}
	if len(o.Command) == 0 {
		return errors.New("--sandbox is for -- COMMAND; give a server in the file `sandbox: {}`")
	}
	s := c.Servers["mcp"]
	s.Sandbox.Mode = SandboxOn
	s.Sandbox.FromArguments = true
	c.Servers["mcp"] = s
	c.sources.set("servers.mcp.sandbox", "--sandbox")
	return nil
}

// Errorf reports a fault in a setting, at the place that set it.
func (c *Config) Errorf(key, format string, args ...any) error {
	return c.sources.errorf(key, format, args...)
}

// FileAtReload returns the settings file that a reload would read. It need not exist.
func (c *Config) FileAtReload() string { return cmp.Or(c.File, DefaultFile) }
