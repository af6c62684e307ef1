package config

import (
	"regexp"
	"slices"
	"strings"
)

// Need is a group of settings on which some of the operator's commands depend. It matches their keys.
type Need struct{ keys *regexp.Regexp }

// needOf returns the Need for the keys that pattern matches, and for all within them.
func needOf(pattern string) Need { return Need{regexp.MustCompile(`^(` + pattern + `)($|[.\[])`)} }

// What a command may need besides the database.
var (
	NeedClientRules = needOf(`profile|registration\.(app_schemes|insecure_http)`)
	NeedMasterKey   = needOf(masterKeyVariable)
	NeedKeyPolicy   = needOf(`keys|tokens\.(algorithm|access_ttl)`)
	NeedOutbound    = needOf(`network\.(allow_private|ca_file)`)
	NeedRules       = needOf(`servers\..+\.(allow|scopes|approve|limits|tool_changes|tools|default|issuer)|` +
		`servers\..+\.(merge|rename)|providers\..+\.allow|workloads\..+\.client`)
	NeedPersonalTokens = needOf(`personal_tokens\.max_ttl|servers\..+\.(default_scopes|require_dpop|forward_token)`)
)

var (
	needDatabase      = needOf(`data|database`)
	needURLs          = needOf(`url|servers\..+\.(path|resource)`)
	needOpenResources = needOf(`registration\.resources`)
	needListener      = needOf(`listen|tls\.acme`)
)

// LoadFor is Load for an operator's command, which uses only the database and the settings of needs. Any other
// setting may name a variable or a file that this process lacks, and must then not be used.
// A fault of any other kind is an error wherever it lies, since a mistyped key may be the one that is needed.
func LoadFor(o Overrides, needs ...Need) (*Config, error) {
	c, faults, err := read(o)
	if err != nil {
		return nil, err
	}
	c.unresolved = faults
	stopping := slices.DeleteFunc(c.withoutFollowOns(faults), func(f Fault) bool { return f.external })
	stopping = append(stopping, c.faultsIn(append(needs, needDatabase)...)...)
	if len(stopping) > 0 {
		return nil, c.ErrorOf(c.withoutFollowOns(withoutRepeats(stopping)))
	}
	if len(c.faultsIn(NeedOutbound)) > 0 { // every command prepares to fetch, though this one will not
		c.Network.AllowPrivate = nil
		c.Network.CAFile = ""
	}
	if len(c.faultsIn(needOpenResources)) > 0 { // a command only warns by this list, and nil draws no warning
		c.Registration.Resources = nil
	}
	return c, nil
}

// CheckURLs returns an error if LoadFor could not resolve a setting that Usher's URL or a server's comes from.
func (c *Config) CheckURLs() error {
	needs := []Need{needURLs}
	if !c.sources.has("url") {
		needs = append(needs, needListener)
	}
	return c.ErrorOf(c.withoutFollowOns(c.faultsIn(needs...)))
}

// HasMasterKeyVariable reports whether USHER_MASTER_KEY or its _FILE twin is set, even if LoadFor could not read it.
func (c *Config) HasMasterKeyVariable() bool {
	return c.MasterKey != nil || len(c.faultsIn(NeedMasterKey)) > 0
}

// faultsIn returns the faults that LoadFor has found in the settings of needs.
func (c *Config) faultsIn(needs ...Need) (faults Faults) {
	for _, f := range c.unresolved {
		if strings.Contains(f.Key, ".user_auth.") {
			continue // it has keys such as scopes too, but no command uses it
		}
		if slices.ContainsFunc(needs, func(n Need) bool { return n.keys.MatchString(f.Key) }) {
			faults = append(faults, f)
		}
	}
	return faults
}

func withoutRepeats(faults Faults) (once Faults) {
	for _, f := range faults {
		if !slices.Contains(once, f) {
			once = append(once, f)
		}
	}
	return once
}
