package config

import (
	"cmp"
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/usher-mcp/usher/internal/policy"
)

var (
	// A name has no slash, because it is the SERVER of SERVER/scope.
	serverName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$`)
	serverPath = regexp.MustCompile(`^(/[A-Za-z0-9_~-][A-Za-z0-9._~-]*)+$`)
)

// ownRoutes holds the first segment of each of Usher's own routes.
var ownRoutes = []string{
	"oauth", "authorize", "token", "register", "login", "logout", "device", "account", "admin", "assets",
	"healthz", "readyz", "metrics",
}

// ServerNames lists the servers in order.
func (c *Config) ServerNames() []string { return slices.Sorted(maps.Keys(c.Servers)) }

func (k *checker) servers() {
	owners, theDefault := map[string]string{}, ""
	for _, name := range k.ServerNames() {
		key, s := "servers."+name, k.Servers[name]
		k.need(serverName.MatchString(name), key, "a server's name has up to 64 ASCII letters, digits and . _ -, and starts with a letter or digit")

		s.Path = strings.TrimSuffix(cmp.Or(s.Path, "/"+name+"/mcp"), "/")
		k.path(key+".path", s.Path)
		k.need(owners[s.Path] == "", key+".path", "%s is also the path of the server %s; give each its own", s.Path, owners[s.Path])
		owners[s.Path] = name

		if !s.Demo {
			k.httpURL(key+".backend", s.Backend, "http://127.0.0.1:3001/mcp")
		}
		if s.Default {
			k.need(theDefault == "", key+".default", "the server %s is the default too; mark only one", theDefault)
			theDefault = name
		}
		s.DefaultScopes = k.defaultScopes(key+".default_scopes", s.DefaultScopes)
		k.Servers[name] = s
	}
}

func (k *checker) path(key, path string) {
	if k.need(serverPath.MatchString(path), key, "must be a path such as /files/mcp, of ASCII letters, digits and . _ ~ -, with no part that starts with a dot") {
		first := strings.Split(path, "/")[1]
		k.need(!slices.Contains(ownRoutes, first), key, "%s collides with Usher's own /%s; set another path", path, first)
	}
}

func (k *checker) defaultScopes(key string, scopes []string) []string {
	if scopes == nil {
		return []string{policy.AllTools, policy.AllResources, policy.AllPrompts}
	}
	k.need(len(scopes) > 0, key, "must list a scope; remove the line for the usual ones")
	for i, scope := range scopes {
		k.need(slices.Contains(policy.Umbrellas, scope), item(key, i), "%q is not a scope; list any of %s", scope, strings.Join(policy.Umbrellas, ", "))
	}
	return policy.Union(nil, scopes...)
}
