package config

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
)

// Overrides holds what the command line gave. A zero field overrides nothing.
type Overrides struct {
	File, URL, Listen, Data, Database string
	ACME                              bool

	Backend string   // the server "mcp", at /mcp
	Command []string // a stdio server in its place
	Demo    bool     // the sample server in its place
	Sandbox bool     // for Command
	Env     []string // the names of the variables that Command gets
}

// override applies the command line.
func (c *Config) override(o Overrides) error {
	set := func(key string, to *string, value string) {
		if value != "" {
			*to = value
			c.sources.set(key, "--"+key)
		}
	}
	set("url", &c.URL, o.URL)
	set("listen", &c.Listen, o.Listen)
	set("data", &c.Data, o.Data)
	set("database", &c.Database, o.Database)
	if o.ACME {
		c.TLS.ACME = true
		c.sources.set("tls.acme", "--acme")
	}
	if err := c.overrideServer(o); err != nil {
		return err
	}
	if err := c.overrideEnv(o); err != nil {
		return err
	}
	return c.overrideSandbox(o)
}

// overrideServer makes the command line's server, if it names one, the server "mcp".
// That server keeps the other settings that the file gives it.
func (c *Config) overrideServer(o Overrides) error {
	given := Server{Demo: o.Demo, Backend: o.Backend, Command: o.Command}.countKinds()
	if given == 0 {
		return nil
	}
	if given > 1 {
		return errors.New("give only one of --demo, a backend URL and -- COMMAND")
	}
	s := c.Servers["mcp"]
	s.Path = "/mcp"
	s.Backend = o.Backend
	s.Command = o.Command
	s.Demo = o.Demo
	s.Merge = nil
	c.Servers["mcp"] = s
	c.sources.set("servers.mcp.path", "command line")
	c.sources.set("servers.mcp.backend", "command line")
	return nil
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

// passableName matches the names that --env takes, which are those that ${NAME} does.
var passableName = regexp.MustCompile(`^[A-Za-z_]\w*$`)

// overrideEnv applies each --env NAME to the command line's server, as `env: {NAME: "${NAME}"}` would.
func (c *Config) overrideEnv(o Overrides) error {
	if len(o.Env) == 0 {
		return nil
	}
	if len(o.Command) == 0 {
		return errors.New("--env is for -- COMMAND; give a server in the file `env: {NAME: \"${NAME}\"}`")
	}
	s := c.Servers["mcp"]
	if s.Env == nil {
		s.Env = map[string]string{}
	}
	if c.expansions == nil {
		c.expansions = map[string]expansion{}
	}
	secrets := decoder{sources: c.sources, expansions: c.expansions}
	for _, name := range o.Env {
		if err := c.checkPassable(name); err != nil {
			return err
		}
		written := "${" + name + "}"
		value, err := valueOfReference(written)
		if err != nil {
			return fmt.Errorf("--env: %w", err)
		}
		key := "servers.mcp.env." + name
		s.Env[name] = value
		c.sources.set(key, "--env")
		c.references = append(c.references, name)
		secrets.noteExpansion(key, written, value)
	}
	c.Servers["mcp"] = s
	return nil
}

// checkPassable says why --env cannot take name. It does not quote what is no name, since that may be a secret.
func (c *Config) checkPassable(name string) error {
	if !passableName.MatchString(name) {
		return errors.New("--env takes only the name of one variable, since every user of this machine can read " +
			"a command line; write `NAME=VALUE usher serve --env NAME -- COMMAND`")
	}
	own := []string{"USHER_MASTER_KEY", "USHER_ADMIN_PASSWORD", "USHER_CLIENT_SECRET", "USHER_IDP_CLIENT_SECRET"}
	for _, f := range c.allSettings() {
		if f.secret {
			own = append(own, variableOf(f.key))
		}
	}
	if slices.Contains(own, strings.TrimSuffix(strings.ToUpper(name), "_FILE")) {
		return fmt.Errorf("--env: %s is a secret of Usher's own, which no server may have; leave it out", name)
	}
	return nil
}
