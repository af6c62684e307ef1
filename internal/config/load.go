package config

import (
	"cmp"
	"maps"
	"os"
	"slices"
)

// DefaultFile is read from the working folder when no other file is named.
const DefaultFile = "usher.yaml"

// FileAtReload returns the settings file that a reload would read. It need not exist.
func (c *Config) FileAtReload() string { return cmp.Or(c.File, DefaultFile) }

// Load gathers the settings from o, USHER_* variables, the file and the defaults, in that precedence, and checks them.
// Its error has a line for each fault, which names the place to mend. The result may lack a URL and servers,
// which only serving needs.
func Load(o Overrides) (*Config, error) {
	c, faults, err := read(o)
	if err != nil {
		return nil, err
	}
	return c.unlessFaulty(faults)
}

// LoadToServe is Load and CheckServe, with the faults of both in one error.
func LoadToServe(o Overrides) (*Config, error) {
	c, faults, err := read(o)
	if err != nil {
		return nil, err
	}
	return c.unlessFaulty(c.addServeFaults(faults))
}

// Examine is LoadToServe for a caller that has further checks. It also reads the certificate. It returns the faults
// together with the settings, less the servers that have a fault and their merges.
// Pass them, and any more, to ErrorOf.
func Examine(o Overrides) (*Config, Faults, error) {
	c, faults, err := read(o)
	if err != nil {
		return nil, nil, err
	}
	faults = c.withoutFollowOns(append(c.addServeFaults(faults), c.certificateFaults()...))
	for name := range c.Servers {
		if slices.ContainsFunc(faults, func(f Fault) bool { return isWithin(f.Key, "servers."+name) }) {
			delete(c.Servers, name)
		}
	}
	maps.DeleteFunc(c.Servers, func(_ string, s Server) bool { return slices.ContainsFunc(s.Merge, c.lacksMember) })
	return c, faults, nil
}

func (c *Config) lacksMember(m MergeMember) bool {
	_, exists := c.Servers[m.Server]
	return !exists
}

func (c *Config) unlessFaulty(faults Faults) (*Config, error) {
	if len(faults) > 0 {
		return nil, c.ErrorOf(c.withoutFollowOns(faults))
	}
	return c, nil
}

// read gathers and checks the settings, and goes on after each fault. Its error is one after which it cannot go on.
func read(o Overrides) (*Config, Faults, error) {
	f, err := readFile(cmp.Or(o.File, os.Getenv("USHER_CONFIG")))
	if err != nil {
		return nil, nil, err
	}
	// The profile chooses the defaults, so a first pass finds the profile.
	c, faults, err := gather(profileCompatible, f, o)
	if err == nil && c.Profile != profileCompatible {
		c, faults, err = gather(c.Profile, f, o)
	}
	if err != nil {
		return nil, nil, err
	}
	faults = slices.Concat(faults, c.readSecrets(), c.check())
	c.noteServersSecrets()
	return c, faults, nil
}

// gather lays the file, the variables and the command line over a profile's defaults. f may be nil.
func gather(profile string, f *file, o Overrides) (*Config, Faults, error) {
	c := defaults(profile)
	var inFile Faults
	if f != nil {
		inFile = f.decode(c)
		if f.isOfAClient && slices.ContainsFunc(inFile, func(fault Fault) bool { return !fault.external }) {
			return nil, nil, f.clientFileError()
		}
		c.File = f.name
		c.references = f.references
		c.resolveFilePaths()
	}
	inVariables := c.readEnvironment()
	if err := c.override(o); err != nil {
		return nil, nil, err
	}
	if len(o.Command) > 0 {
		c.sources.set("servers.mcp.command", commandLine)
	}
	// A variable is not needed for a value that something else has replaced.
	faults := slices.DeleteFunc(slices.Concat(inFile, inVariables), func(fault Fault) bool {
		return fault.external && c.sources[fault.Key] != fault.Place
	})
	return c, faults, nil
}
