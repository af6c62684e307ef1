package config

import (
	"cmp"
	"errors"
	"regexp"
	"slices"
	"strings"
	"time"

	"golang.org/x/net/http/httpguts"

	"github.com/usher-mcp/usher/internal/oauth"
)

var (
	// A name has no slash, because it is the SERVER of SERVER/scope.
	serverName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$`)
	ownHeader  = regexp.MustCompile(`(?i)^(host|connection|upgrade|transfer-encoding|accept-encoding|content-.*|mcp-.*|x-usher-.*|x-forwarded-(user|email|groups|access-token))$`)
	serverPath = regexp.MustCompile(`^(/[A-Za-z0-9_~-][A-Za-z0-9._~-]*)+$`)
)

// ownRoutes holds the first segment of each of Usher's own routes.
var ownRoutes = []string{
	"oauth", "authorize", "token", "register", "login", "logout", "device", "account", "admin", "assets",
	"healthz", "readyz", "metrics",
}

// CheckServerName says why a server cannot have this name, or returns nil.
func CheckServerName(name string) error {
	if !serverName.MatchString(name) {
		return errors.New("a server's name has up to 64 ASCII letters, digits and . _ -, and starts with a letter or digit")
	}
	return nil
}

func (k *checker) servers() {
	owners, theDefault := map[string]string{}, ""
	for _, name := range k.ServerNames() {
		key, s := "servers."+name, k.Servers[name]
		k.need(CheckServerName(name) == nil, key, "%v", CheckServerName(name))

		k.need(s.kinds() <= 1, key, "give only one of backend, command and resource")
		if s.Resource != "" {
			k.selfGuarded(key, &s)
		} else {
			s.Path = strings.TrimSuffix(cmp.Or(s.Path, "/"+name+"/mcp"), "/")
			k.path(key+".path", s.Path)
			k.need(owners[s.Path] == "", key+".path", "%s is also the path of the server %s; give each its own", s.Path, owners[s.Path])
			owners[s.Path] = name
			k.behindGateway(key, &s)
		}
		k.sandbox(key, &s)
		k.rules(key, s)
		k.issuing(key, &s)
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

func (s Server) kinds() (n int) {
	for _, given := range []bool{s.Demo, s.Backend != "", len(s.Command) > 0, s.Resource != ""} {
		if given {
			n++
		}
	}
	return n
}

// unused refuses settings that would be ignored, which might pass for protection.
func (k *checker) unused(key, why string, names ...string) {
	for _, name := range names {
		k.need(!k.sources.has(key+"."+name), key+"."+name, "%s; remove it", why)
	}
}

func (k *checker) selfGuarded(key string, s *Server) {
	if u := k.httpURL(key+".resource", s.Resource, "https://billing.example.com/mcp"); u != nil {
		k.need(u.RawQuery == "", key+".resource", "must have no query")
		s.Resource = oauth.Origin(u) + u.EscapedPath()
	}
	k.unused(key, "has no effect on a server that guards itself",
		"path", "issuer", "forward_token", "headers", "preserve_host", "env", "max_processes", "idle_timeout", "hide_unscoped_tools", "metadata",
		"client_roots")
	for i, t := range s.Tools {
		k.need(t.Name != "", item(key+".tools", i), "needs a name")
	}
}

func (k *checker) behindGateway(key string, s *Server) {
	k.unused(key, "is only for a server with a resource: Usher asks the others for their tools", "tools")
	if s.Backend != "" {
		k.httpURL(key+".backend", s.Backend, "http://127.0.0.1:3001/mcp")
		k.unused(key, "is only for a server with a command", "env", "max_processes", "idle_timeout")
	}
	if len(s.Command) > 0 {
		k.need(s.Command[0] != "", key+".command", "must begin with a program, as in [uvx, mcp-server-git]")
		k.unused(key, "is only for a server with a backend", "headers", "preserve_host", "forward_token")
	}
	if s.Issuer != "" {
		k.unused(key, "has no effect with another issuer", "forward_token", "token_format", "consent_exempt", "exchange_from")
	}
	_, known := k.Providers[s.ForwardToken]
	k.need(known || s.ForwardToken == "", key+".forward_token", "must be the name of one of the providers")
	if !k.sources.has(key + ".max_processes") {
		s.MaxProcesses = 32
	}
	if !k.sources.has(key + ".idle_timeout") {
		s.IdleTimeout = 10 * time.Minute
	}
	if !k.sources.has(key + ".client_roots") {
		s.ClientRoots = s.Backend != "" // some commands take roots in place of their arguments
	}
	k.need(s.MaxProcesses > 0, key+".max_processes", "must be at least 1")
	k.atLeast(key+".idle_timeout", s.IdleTimeout, time.Second)
	for name, value := range s.Headers {
		at := key + ".headers." + name
		k.need(httpguts.ValidHeaderFieldName(name) && httpguts.ValidHeaderFieldValue(value), at, "is not a valid HTTP header")
		k.need(!ownHeader.MatchString(name), at, "is set by Usher or by the client; remove it")
	}
	for name := range s.Env {
		k.need(name != "" && !strings.ContainsAny(name, "=\x00"), key+".env."+name, "is not the name of a variable")
	}
	m := s.Metadata
	for at, address := range map[string]string{
		"issuer": s.Issuer, "metadata.jwks_uri": m.JWKSURI, "metadata.introspection_endpoint": m.IntrospectionEndpoint,
		"metadata.domain_verification_uri": m.DomainVerificationURI, "metadata.threat_model_uri": m.ThreatModelURI,
	} {
		k.need(address == "" || oauth.IsSecure(address), key+"."+at, "must be an https URL, or http on loopback")
	}
}
