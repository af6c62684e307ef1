package config

import (
	"cmp"
	"errors"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/usher-mcp/usher/internal/oauth"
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

// CheckServerName says why a server cannot have this name, or returns nil.
func CheckServerName(name string) error {
	if !serverName.MatchString(name) {
		return errors.New("a server's name has up to 64 ASCII letters, digits and . _ -, " +
			"and starts with a letter or digit")
	}
	return nil
}

func (c *checker) checkServers() {
	nameByPath := map[string]string{}
	defaultName := ""
	for _, name := range c.ServerNames() {
		key := "servers." + name
		s := c.Servers[name]
		if err := CheckServerName(name); err != nil {
			c.fail(key, "%v", err)
		}

		switch {
		case s.countKinds() > 1: // which of its other settings belong depends on which one stays
			c.fail(key, "give only one of backend, command, merge and resource")
		case s.Resource != "":
			c.checkSelfGuarded(key, &s)
		default:
			s.Path = strings.TrimSuffix(cmp.Or(s.Path, "/"+name+"/mcp"), "/")
			c.checkPath(key+".path", s.Path)
			c.need(nameByPath[s.Path] == "", key+".path",
				"%s is also the path of the server %s; give each its own", s.Path, nameByPath[s.Path])
			nameByPath[s.Path] = name
			c.checkBehindGateway(key, &s)
		}
		if !s.IsMerge() {
			c.refuseIfSet(key, "is only for a merge", "rename")
			c.checkSandbox(key, &s)
		}
		for i, rule := range s.Allow {
			c.checkRule(item(key+".allow", i), rule, s)
		}
		c.checkNamedScopes(key, s)
		c.checkIssuing(key, &s)
		if s.Default {
			c.need(defaultName == "", key+".default", "the server %s is the default too; mark only one", defaultName)
			defaultName = name
		}
		c.checkDefaultScopes(key+".default_scopes", &s)
		c.Servers[name] = s
	}
}

func (c *checker) checkPath(key, path string) {
	if !serverPath.MatchString(path) {
		c.fail(key, "must be a path such as /files/mcp, of ASCII letters, digits and . _ ~ -, "+
			"with no part that starts with a dot")
		return
	}
	firstSegment := strings.Split(path, "/")[1]
	c.need(!slices.Contains(ownRoutes, firstSegment), key,
		"%s collides with Usher's own /%s; set another path", path, firstSegment)
}

// countKinds says how many of the sample server, a backend, a command, a merge and a resource s has.
// It needs exactly one.
func (s Server) countKinds() (n int) {
	for _, given := range []bool{s.Demo, s.Backend != "", len(s.Command) > 0, s.IsMerge(), s.Resource != ""} {
		if given {
			n++
		}
	}
	return n
}

const onlyAtGateway = "only the gateway can enforce this, and it sees no call to a server that guards itself"

func (c *checker) checkSelfGuarded(key string, s *Server) {
	u := c.parseHTTPURL(key+".resource", s.Resource, "https://billing.example.com/mcp")
	if u != nil {
		c.need(u.RawQuery == "", key+".resource", "must have no query")
		s.Resource = oauth.Origin(u) + u.EscapedPath()
	}
	c.refuseIfSet(key, "has no effect on a server that guards itself",
		slices.Concat(backendSettings, commandSettings,
			[]string{"path", "issuer", "hide_unscoped_tools", "metadata", "client_roots"})...)
	c.refuseIfSet(key, onlyAtGateway, "user_auth", "approve", "limits", "tool_changes", "audit_arguments")
	for i, t := range s.Tools {
		c.need(t.Name != "", item(key+".tools", i), "needs a name")
	}
}

func (c *checker) checkBehindGateway(key string, s *Server) {
	if s.IsMerge() {
		c.checkMerge(key, s)
		return
	}
	c.refuseIfSet(key, "is only for a server with a resource: Usher asks the others for their tools", "tools")
	if s.Backend != "" {
		isFileName := c.sources[key+".backend"] == commandLine && HasSettingsExtension(s.Backend)
		c.need(!isFileName, key+".backend", "must be a URL; name a settings file with --config")
		isCommandLine := len(strings.Fields(s.Backend)) > 1 && !webURL.MatchString(strings.TrimSpace(s.Backend))
		c.need(!isCommandLine, key+".backend",
			"must be a URL; give a program as `command: [PROGRAM, ARGUMENT]`, or on the command line after --")
		c.parseHTTPURL(key+".backend", s.Backend, "http://127.0.0.1:3001/mcp")
		c.refuseIfSet(key, "is only for a server with a command", commandSettings...)
	}
	if len(s.Command) > 0 {
		c.refuseIfSet(key, "is only for a server with a backend", backendSettings...)
	}
	if s.Issuer != "" {
		c.refuseIfSet(key, "has no effect with another issuer",
			"forward_token", "token_format", "consent_exempt", "exchange_from")
	}
	_, known := c.Providers[s.ForwardToken]
	c.need(known || s.ForwardToken == "", key+".forward_token", "must be the name of one of the providers")
	c.fillGatewayDefaults(key, s)
	c.need(s.MaxProcesses > 0, key+".max_processes", "must be at least 1")
	c.atLeast(key+".idle_timeout", s.IdleTimeout, time.Second)
	c.checkApprove(key, s)
	c.checkToolLimits(key, s)
	c.checkToolChanges(key, s)
	c.checkAuditArguments(key, s)
	c.checkUserAuth(key, s)
	c.checkHeaders(key, s)
	c.checkProcess(key, s)
	if len(s.Command) > 0 {
		c.checkProgram(key+".command", s)
	}
	c.secureIfSet(key+".issuer", s.Issuer)
	c.checkMetadata(key+".metadata", s.Metadata)
}

func (c *checker) checkMetadata(key string, m Metadata) {
	c.secureIfSet(key+".jwks_uri", m.JWKSURI)
	c.secureIfSet(key+".introspection_endpoint", m.IntrospectionEndpoint)
	c.secureIfSet(key+".domain_verification_uri", m.DomainVerificationURI)
	c.secureIfSet(key+".threat_model_uri", m.ThreatModelURI)
}

const defaultIdleTimeout = 10 * time.Minute

// fillGatewayDefaults fills in what the operator left out for a server behind the gateway.
// The other defaults are set before the file is read, when the servers are not known yet.
func (c *checker) fillGatewayDefaults(key string, s *Server) {
	if !c.sources.has(key + ".max_processes") {
		s.MaxProcesses = 32
	}
	if !c.sources.has(key + ".idle_timeout") {
		s.IdleTimeout = defaultIdleTimeout
	}
	if !c.sources.has(key + ".tool_changes") {
		s.ToolChanges = policy.ChangesWarn
	}
	if !c.sources.has(key + ".client_roots") {
		// This is off for a command, because some commands take a client's roots in place of their arguments.
		s.ClientRoots = s.Backend != ""
	}
}

func (c *checker) secureIfSet(key, address string) {
	c.need(address == "" || oauth.IsSecure(address), key, mustBeSecureURL)
}
