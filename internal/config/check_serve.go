package config

import (
	"errors"
	"net"
	"strings"

	"github.com/usher-mcp/usher/internal/oauth"
)

// CheckServe returns an error if c lacks something that serving needs, and that Load does not ask for.
func (c *Config) CheckServe() error {
	if err := c.checkACME(); err != nil {
		return err
	}
	if c.URL == "" {
		return c.sources.errorf("listen", "%s is not loopback, so Usher cannot tell its public address; "+
			"add --url https://HOST, or url in the file", c.Listen)
	}
	if len(c.Servers) == 0 && !c.sources.has("servers") { // servers: {} leaves them all to usher server add
		return errors.New("there is no MCP server to guard; " +
			"run `usher serve BACKEND_URL` or `usher serve --demo`, or list servers in " + DefaultFile)
	}
	nameByResource := map[string]string{}
	for _, name := range c.ServerNames() {
		s := c.Servers[name]
		if s.countKinds() == 0 {
			return c.sources.errorf("servers."+name,
				"needs a backend, a command or a resource, such as backend: http://127.0.0.1:3001/mcp")
		}
		resource := strings.TrimSuffix(c.Resource(s), "/")
		if nameByResource[resource] != "" {
			return c.sources.errorf("servers."+name,
				"%s is also the URL of the server %s; give each its own", resource, nameByResource[resource])
		}
		nameByResource[resource] = name
	}
	return nil
}

// checkACME is the part of CheckServe for automatic certificates.
func (c *Config) checkACME() error {
	if !c.TLS.ACME {
		return nil
	}
	if !c.sources.has("url") {
		return c.sources.errorf("tls.acme",
			"needs the name to get a certificate for; add --url https://HOST, or url in the file")
	}
	host := c.Host()
	isPublicName := !oauth.IsLoopback(host) && net.ParseIP(host) == nil && strings.Contains(host, ".")
	if c.TLS.ACMEDirectory == letsEncrypt && !isPublicName {
		return c.sources.errorf("url",
			"%s is not a public DNS name; use one, or name your own CA in tls.acme_directory", host)
	}
	if c.TLS.ACMEHTTPPort != 0 && c.HTTPListen() == c.Listen {
		return c.sources.errorf("listen", "%s is also tls.acme_http_port; https needs a port of its own", c.Listen)
	}
	return nil
}
