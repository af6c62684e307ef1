package config

import (
	"errors"
	"net"
	"net/url"
	"strconv"
	"strings"

	"github.com/usher-mcp/usher/internal/oauth"
)

func (k *checker) top() {
	k.oneOf("profile", &k.Profile, profileCompatible, profileStrict)
	k.need(k.Data != "", "data", "must name a folder")
	_, port, err := net.SplitHostPort(k.Listen)
	k.need(err == nil && isPort(port), "listen", "%q is not HOST:PORT, such as 127.0.0.1:8080, or :8080 for every interface", k.Listen)
	k.tls()
	if k.URL == "" {
		delete(k.sources, "url")
		k.urlFromListen()
	} else if u := k.origin("url", k.URL, "https://mcp.example.com"); u != nil {
		k.need(u.Scheme == "https" || oauth.IsLoopback(u.Hostname()), "url", "must be https unless it is loopback; use https://%s, with --acme or behind a proxy that does TLS", u.Host)
		k.need(u.Scheme == "https" || !k.TLS.On(), "url", "must be https, since Usher serves TLS")
		k.URL = oauth.Origin(u)
		k.listenForACME(u)
	}
}

// urlFromListen leaves URL empty unless Listen is loopback: any other address
// says nothing of the name by which clients reach it.
func (c *Config) urlFromListen() {
	if host, _, _ := net.SplitHostPort(c.Listen); oauth.IsLoopback(host) {
		u := &url.URL{Scheme: "http", Host: c.Listen}
		if c.TLS.On() {
			u.Scheme = "https"
		}
		c.URL = oauth.Origin(u)
	}
}

// SetPort records the port that was bound, which Listen leaves open if it asks
// for port 0. A URL that came from Listen follows it.
func (c *Config) SetPort(port int) {
	host, _, _ := net.SplitHostPort(c.Listen)
	c.Listen = net.JoinHostPort(host, strconv.Itoa(port))
	if !c.sources.has("url") {
		c.urlFromListen()
	}
}

// CheckServe reports what serving needs and Load does not ask for.
func (c *Config) CheckServe() error {
	if err := c.checkACME(); err != nil {
		return err
	}
	if c.URL == "" {
		return c.sources.errorf("listen", "%s is not loopback, so Usher cannot tell its public address; add --url https://HOST, or url in the file", c.Listen)
	}
	if len(c.Servers) == 0 && !c.sources.has("servers") { // servers: {} leaves them all to usher server add
		return errors.New("there is no MCP server to guard; run `usher serve BACKEND_URL` or `usher serve --demo`, or list servers in " + DefaultFile)
	}
	owners := map[string]string{}
	for _, name := range c.ServerNames() {
		s := c.Servers[name]
		if s.kinds() == 0 {
			return c.sources.errorf("servers."+name, "needs a backend, a command or a resource, such as backend: http://127.0.0.1:3001/mcp")
		}
		resource := strings.TrimSuffix(c.Resource(s), "/")
		if owners[resource] != "" {
			return c.sources.errorf("servers."+name, "%s is also the URL of the server %s; give each its own", resource, owners[resource])
		}
		owners[resource] = name
	}
	return nil
}
