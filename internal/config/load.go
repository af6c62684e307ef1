package config

import (
	"cmp"
	"errors"
	"os"
	"path/filepath"
	"strings"

	"github.com/usher-mcp/usher/internal/oauth"
)

// DefaultFile is read from the working folder when no other file is named.
const DefaultFile = "usher.yaml"

// Overrides holds what the command line gave. A zero field overrides nothing.
type Overrides struct {
	File, URL, Listen, Data, Database string
	ACME                              bool

	Backend string   // the server "mcp", at /mcp
	Command []string // a stdio server in its place
	Demo    bool     // the sample server in its place
	Sandbox bool     // for Command
}

// Load gathers the settings from o, USHER_* variables, the file and the
// defaults, in that precedence, and checks them. Its error is one line that
// names the place to mend. The result may lack a URL and servers, which only
// serving needs: see CheckServe.
func Load(o Overrides) (*Config, error) {
	f, err := readFile(cmp.Or(o.File, os.Getenv("USHER_CONFIG")))
	if err != nil {
		return nil, err
	}
	// The profile chooses the defaults, so a first pass finds the profile.
	c, err := gather(profileCompatible, f, o)
	if err == nil && c.Profile != profileCompatible {
		c, err = gather(c.Profile, f, o)
	}
	if err != nil {
		return nil, err
	}
	k := &checker{Config: c}
	for _, section := range []func(){k.strayExclusions, k.top, k.providers, k.workloads, k.signIn, k.servers, k.registration, k.tokens, k.cors, k.network, k.rateLimits, k.operations} {
		section()
	}
	if err := cmp.Or(k.err, c.readSecrets()); err != nil {
		return nil, c.Secrets().HideInError(err)
	}
	c.noteServersSecrets()
	return c, nil
}

func gather(profile string, f *file, o Overrides) (*Config, error) {
	c := defaults(profile)
	if f != nil {
		if err := f.decode(c); err != nil {
			return nil, err
		}
		c.File = f.name
		c.references = f.references
		c.besideFile("data", &c.Data)
		c.besideFile("database", &c.Database)
		c.besideFile("network.ca_file", &c.Network.CAFile)
		c.besideFile("tls.cert_file", &c.TLS.CertFile)
		c.besideFile("tls.key_file", &c.TLS.KeyFile)
	}
	if err := c.readEnvironment(); err != nil {
		return nil, err
	}
	return c, c.override(o)
}

// besideFile makes a relative path in the file mean one place, whatever the working folder.
func (c *Config) besideFile(key string, path *string) {
	if c.sources.has(key) && *path != "" && !filepath.IsAbs(*path) && !strings.Contains(*path, "://") {
		*path = filepath.Join(filepath.Dir(c.File), *path)
	}
}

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
	if o.Demo && o.Backend != "" || len(o.Command) > 0 && (o.Demo || o.Backend != "") {
		return errors.New("give only one of --demo, a backend URL and -- COMMAND")
	}
	if o.Demo || o.Backend != "" || len(o.Command) > 0 {
		s := c.Servers["mcp"]
		s.Path, s.Backend, s.Command, s.Demo = "/mcp", o.Backend, o.Command, o.Demo
		c.Servers["mcp"] = s
		c.sources.set("servers.mcp.path", "command line")
		c.sources.set("servers.mcp.backend", "command line")
	}
	return c.overrideSandbox(o)
}

// RedirectRules says which redirect URIs a client may have.
func (c *Config) RedirectRules() oauth.RedirectRules {
	return oauth.RedirectRules{AppSchemes: c.Registration.AppSchemes, InsecureHTTP: c.Registration.InsecureHTTP}
}
