package config

import (
	"slices"
	"strings"

	"github.com/usher-mcp/usher/internal/oauth"
)

const userAuthForms = "`user_auth: {oauth: {}}` for each user's own account, or for each user's own key " +
	"`user_auth: {secret: {header: NAME}}`, with `env: NAME` for a command"

func (c *checker) checkUserAuth(server string, s *Server) {
	key := server + ".user_auth"
	if !c.sources.has(key) {
		return
	}
	hasOAuth := c.sources.has(key + ".oauth")
	hasSecret := c.sources.has(key + ".secret")
	switch {
	case s.Demo:
		c.fail(key, "has no effect on the sample server; remove it, or leave --demo out")
		return
	case hasOAuth && hasSecret:
		c.fail(key, "has both oauth and secret; keep one")
	case hasOAuth:
		s.UserAuth.Kind = UserAuthOAuth
		c.checkUserOAuth(server, s)
	case hasSecret:
		s.UserAuth.Kind = UserAuthSecret
		c.checkUserSecret(server, s)
	default:
		c.fail(key, "needs oauth or secret; write %s", userAuthForms)
	}

	c.need(s.Issuer == "", key,
		"cannot work with another issuer, whose users do not sign in at Usher and so cannot link; remove one")
	c.refuseIfSet(server, "would send a second token of the user's to a server with user_auth", "forward_token")
	c.refuseIfSet(server, "would let a client use somebody's linked account without their consent, "+
		"which user_auth asks of each client", "exchange_from")
	if len(s.Command) > 0 {
		c.refuseIfSet(key, "is only for a server with a backend, since a command gets no headers", "identity_headers")
	}
}

// HasUserAuth reports whether any server keeps its users' own tokens or keys.
func (c *Config) HasUserAuth() bool { return c.firstWithUserAuth() != "" }

func (c *Config) firstWithUserAuth() (name string) {
	names := c.ServerNames()
	i := slices.IndexFunc(names, func(name string) bool { return c.Servers[name].UserAuth.IsSet() })
	if i < 0 {
		return ""
	}
	return names[i]
}

// requireSandboxes refuses each command that does not set sandbox, once Usher keeps users' tokens or keys.
func (c *checker) requireSandboxes() {
	linked := c.firstWithUserAuth()
	if linked == "" {
		return
	}
	for _, name := range c.ServerNames() {
		s := c.Servers[name]
		if len(s.Command) == 0 || s.Sandbox.Mode != SandboxUnset {
			continue
		}
		key := "servers." + name
		cure := "add `sandbox: {}` or `sandbox: {write: [FOLDER]}`"
		if c.sources[key+".command"] == commandLine {
			cure = "add --sandbox before the --"
		}
		f := c.sources.fault(key+".sandbox", "must be set, since the server %s has user_auth, and a command without "+
			"a sandbox can read the master key, and with it every user's tokens and keys; "+
			"%s, or accept that with `sandbox: false` in the file", linked, cure)
		f.external = true // an operator's command starts no process, and may be needed in a hurry
		c.faults = append(c.faults, f)
	}
}

// userSecrets warns of users' keys that others could read or misuse.
func (l *checklist) userSecrets() {
	for _, name := range l.ServerNames() {
		s := l.Servers[name]
		if s.UserAuth.Kind != UserAuthSecret {
			continue
		}
		key := "servers." + name + ".user_auth.secret"
		l.warnIf(s.Backend != "" && !oauth.IsSecure(s.Backend), key,
			"users' keys cross the network in the clear; give the backend an https URL")
		variable := s.UserAuth.Secret.Env
		l.warnIf(addressVariable.MatchString(strings.ToUpper(variable)), key+".env",
			"%s seems to hold an address, so each user can point the command at any host that this machine reaches, "+
				"with whatever else is under env; take only a key from users, or use a firewall", variable)
	}
}
