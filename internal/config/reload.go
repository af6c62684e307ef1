package config

import (
	"fmt"
	"maps"
	"net"
	"reflect"
	"slices"
	"strconv"
)

// reloadable lists the settings and sections that a reload puts in force. All others need a restart.
// Whatever uses one of these must read it at each use, from servers.Registry.Config, and keep no copy.
var reloadable = []string{
	"servers", "gateway", "personal_tokens", "registration.resources", "registration.loopback_only",
	"providers", "admins", "second_factor", "rate_limits",
	"tokens.code_ttl", "tokens.device_ttl", "tokens.access_ttl", "tokens.format",
	"tokens.refresh_idle_ttl", "tokens.refresh_max_ttl", "tokens.refresh_grace",
}

func isReloadable(key string) bool {
	return slices.ContainsFunc(reloadable, func(outer string) bool { return isWithin(key, outer) })
}

// Reloaded returns the settings that are in force once next has been loaded into an Usher that runs with c:
// those of next that are reloadable, and the others of c. It changes neither c nor next.
func (c *Config) Reloaded(next *Config) (*Config, Changes, error) {
	if c.File != "" && next.File == "" { // or else a file that is being replaced could turn second_factor off
		return nil, Changes{}, fmt.Errorf("%s is gone; put it back, or leave an empty one to get the defaults", c.File)
	}
	next = next.boundLike(c)
	merged := *c
	takeReloadable("", reflect.ValueOf(&merged).Elem(), reflect.ValueOf(next).Elem())
	merged.File = next.File
	merged.references = slices.Compact(slices.Sorted(slices.Values(slices.Concat(c.references, next.references))))
	merged.sources = mergeByKey(c.sources, next.sources)
	merged.expansions = mergeByKey(c.expansions, next.expansions)

	// Each provider has a copy of this setting, which needs a restart.
	merged.Providers = maps.Clone(next.Providers)
	for name, p := range merged.Providers {
		p.StrictHostPin = c.Network.StrictHostPin
		merged.Providers[name] = p
	}

	if !merged.LocalSignIn && len(merged.Providers) == 0 {
		return nil, Changes{}, next.Errorf("local_sign_in",
			"changes only at a restart, and until then nobody could sign in without a provider; restart Usher")
	}
	if err := merged.CheckServe(); err != nil {
		return nil, Changes{}, err
	}
	return &merged, Changes{Applied: c.changesTo(&merged), NeedRestart: merged.changesTo(next)}, nil
}

// boundLike returns a copy of c. If c leaves its port open, the copy has the one that running has bound.
func (c *Config) boundLike(running *Config) *Config {
	bound := *c
	_, asked, _ := net.SplitHostPort(c.Listen)
	_, text, _ := net.SplitHostPort(running.Listen)
	port, err := strconv.Atoi(text)
	if asked == "0" && err == nil {
		bound.SetPort(port)
	}
	return &bound
}

// takeReloadable copies the reloadable settings of the section key from next into merged.
func takeReloadable(key string, merged, next reflect.Value) {
	nextFields := fieldsOf(next)
	for i, f := range fieldsOf(merged) {
		fullKey := child(key, f.key)
		if isReloadable(fullKey) {
			f.value.Set(nextFields[i].value)
		} else if f.value.Kind() == reflect.Struct {
			takeReloadable(fullKey, f.value, nextFields[i].value)
		}
	}
}

// mergeByKey returns what next holds for the reloadable keys, and what running holds for the others.
func mergeByKey[M ~map[string]V, V any](running, next M) M {
	merged := M{}
	for key, value := range running {
		if !isReloadable(key) {
			merged[key] = value
		}
	}
	for key, value := range next {
		if isReloadable(key) {
			merged[key] = value
		}
	}
	return merged
}
