package config

import (
	"net"
	"strings"

	"github.com/usher-mcp/usher/internal/oauth"
)

// CheckServe returns an error if c lacks something that serving needs, and that Load does not ask for.
func (c *Config) CheckServe() error {
	_, err := c.unlessFaulty(c.addServeFaults(nil))
	return err
}

// addServeFaults returns the faults found so far, and those of CheckServe.
func (c *Config) addServeFaults(found Faults) Faults {
	checks := &checker{Config: c, faults: found}
	checks.checkACME()
	checks.need(c.URL != "" || c.TLS.ACME, "listen", "%s is not loopback, so Usher cannot tell its public address; "+
		"add --url https://HOST, or url in the file", c.Listen)
	checks.checkServersCanBeServed()

	// This is said only by itself, since almost any fault of the file may be what has lost the servers.
	hasServers := len(c.Servers) > 0 || c.sources.has("servers") // servers: {} leaves them all to usher server add
	checks.need(hasServers || len(checks.faults) > 0, "", "there is no MCP server to guard; "+
		"run `usher serve BACKEND_URL` or `usher serve --demo`, or list servers in %s", DefaultFile)
	return checks.faults
}

func (c *checker) checkServersCanBeServed() {
	nameByResource := map[string]string{}
	for _, name := range c.ServerNames() {
		key := "servers." + name
		s := c.Servers[name]
		c.need(s.countKinds() > 0, key,
			"needs a backend, a command, a merge or a resource, such as backend: http://127.0.0.1:3001/mcp")

		resource := strings.TrimSuffix(c.Resource(s), "/")
		other := nameByResource[resource]
		havePaths := s.Resource == "" && c.Servers[other].Resource == "" // checkServers compares those
		c.need(other == "" || havePaths, key,
			"%s is also the URL of the server %s; give each its own", resource, other)
		nameByResource[resource] = name
	}
}

// checkACME is the part of CheckServe for automatic certificates.
func (c *checker) checkACME() {
	if !c.TLS.ACME {
		return
	}
	if !c.sources.has("url") {
		c.fail("tls.acme", "needs the name to get a certificate for; add --url https://HOST, or url in the file")
		return
	}
	host := c.Host()
	isPublicName := !oauth.IsLoopback(host) && net.ParseIP(host) == nil && strings.Contains(host, ".")
	c.need(isPublicName || c.TLS.ACMEDirectory != letsEncrypt, "url",
		"%s is not a public DNS name; use one, or name your own CA in tls.acme_directory", host)
	c.need(c.TLS.ACMEHTTPPort == 0 || c.HTTPListen() != c.Listen, "listen",
		"%s is also tls.acme_http_port; https needs a port of its own", c.Listen)
}
