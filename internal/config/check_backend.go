package config

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"

	"golang.org/x/net/http/httpguts"
)

// reservedHeader matches the headers that Usher or the client sets, and a server's settings therefore cannot.
var reservedHeader = regexp.MustCompile(`(?i)^(host|connection|upgrade|transfer-encoding|accept-encoding|` +
	`content-.*|mcp-.*|x-usher-.*|x-forwarded-(user|email|groups|access-token))$`)

// The settings that only one kind of server has.
var (
	backendSettings = []string{"headers", "preserve_host", "forward_token", "pass_headers", "pass_query", "use_proxy"}
	commandSettings = []string{"env", "cwd", "max_processes", "idle_timeout"}
)

// checkHeaders checks what an HTTP backend is sent besides the request's body.
func (c *checker) checkHeaders(key string, s *Server) {
	for name, value := range s.Headers {
		at := key + ".headers." + name
		valid := httpguts.ValidHeaderFieldName(name) && httpguts.ValidHeaderFieldValue(value)
		c.need(valid, at, "is not a valid HTTP header")
		c.need(!reservedHeader.MatchString(name), at, "is set by Usher or by the client; remove it")
	}
	c.checkPassedHeaders(key, s)
	c.checkPassedQuery(key, s)
	// Without a tunnel, a proxy takes the Host for the place to which the request goes.
	isPlain := strings.HasPrefix(strings.ToLower(s.Backend), "http:")
	c.need(!s.UseProxy || !s.PreserveHost || !isPlain, key+".use_proxy",
		"a proxy cannot keep the public Host for an http backend; use https, or remove preserve_host")
}

// checkProcess checks what a command is started with besides its arguments.
func (c *checker) checkProcess(key string, s *Server) {
	for name := range s.Env {
		c.need(name != "" && !strings.ContainsAny(name, "=\x00"), key+".env."+name, "is not the name of a variable")
	}
	if c.sources.has(key + ".cwd") {
		c.checkCwd(key+".cwd", s)
	}
}

// checkCwd makes the working folder absolute. Whether it exists matters only to
// the commands that serve, so package sandbox checks that.
func (c *checker) checkCwd(key string, s *Server) {
	c.need(s.Cwd != "" && !strings.Contains(s.Cwd, "\x00"), key, "must name a folder")
	if rest, hasTilde := strings.CutPrefix(s.Cwd, "~"); hasTilde {
		c.need(s.Sandbox.Mode != SandboxOn, key, "in a sandbox ~ could be Usher's home or each user's own; "+
			"write the whole path, or remove cwd")
		home, err := os.UserHomeDir()
		isOwnHome := rest == "" || os.IsPathSeparator(rest[0])
		c.need(err == nil && isOwnHome, key, "cannot tell which home this ~ is; write the whole path")
		s.Cwd = home + rest
	}
	if !filepath.IsAbs(s.Cwd) {
		s.Cwd = filepath.Join(filepath.Dir(c.File), s.Cwd)
	}
	absolute, err := filepath.Abs(s.Cwd)
	c.need(err == nil, key, "%v; write the whole path", err)
	s.Cwd = absolute
}

func (c *checker) checkGateway() {
	c.need(c.Gateway.MaxOpenRequests > 0 || !c.sources.has("gateway.max_open_requests"), "gateway.max_open_requests",
		"must be at least 1; without it, an account gets half of what the limit on open files allows")
	c.need(c.Gateway.MaxRequestSize >= kibibyte && c.Gateway.MaxRequestSize <= gibibyte, "gateway.max_request_size",
		"must be from 1KiB to 1GiB")
	c.checkApprovalWebhook()
}
