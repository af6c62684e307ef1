package config

import (
	"path/filepath"
	"reflect"
	"slices"
	"strings"

	"github.com/goccy/go-yaml/ast"
)

// SandboxMode is what the key sandbox says.
type SandboxMode string

// The modes of a sandbox. A command without the key has no sandbox either, but draws a warning,
// or is refused once any server has user_auth.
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
// If done is false, decode must go on with the node as with any other.
func (d *decoder) sandbox(key string, node ast.Node, to *Sandbox) (done bool) {
	switch n := node.(type) {
	case *ast.AnchorNode, *ast.AliasNode, *ast.TagNode:
		return false
	case *ast.MappingNode:
		to.Mode = SandboxOn
		return false
	case *ast.NullNode: // a ScalarNode too, but it says neither yes nor no
	case ast.ScalarNode:
		text, ok := d.expand(key, n.GetToken().Value)
		if !ok {
			return true
		}
		var on bool
		if !setScalar(reflect.ValueOf(&on).Elem(), text) {
			break // the fault below names every form that the key takes
		}
		*to = Sandbox{Mode: SandboxOff}
		if on {
			to.Mode = SandboxOn
		}
		return true
	}
	d.fail(key, "must be {} for the basics, {read: [FOLDER], write: [FOLDER]} for more, or false for none")
	return true
}

// checkSandbox checks the granted paths. A relative one starts at the file's folder, whatever the working folder.
func (c *checker) checkSandbox(key string, s *Server) {
	if len(s.Command) == 0 {
		c.refuseIfSet(key, "is only for a server with a command", "sandbox")
		return
	}
	c.checkSandboxPaths(key+".sandbox.read", s.Sandbox.Read)
	c.checkSandboxPaths(key+".sandbox.write", s.Sandbox.Write)
}

func (c *checker) checkSandboxPaths(key string, paths []string) {
	for i, path := range paths {
		c.need(path != "", item(key, i), "must name a folder")
		c.need(!strings.HasPrefix(path, "~"), item(key, i), "no shell expands ~ here; write the whole path")
		if !filepath.IsAbs(path) {
			paths[i] = filepath.Join(filepath.Dir(c.File), path)
		}
	}
}
