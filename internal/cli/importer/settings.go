package importer

import (
	"net/url"
	"slices"
	"strconv"

	"github.com/usher-mcp/usher/internal/oauth"
)

// settings is what goes into the written file.
type settings struct {
	url     string
	servers []*server
	leftOut []LeftOut
	remarks []string // about no one server
	vars    *variables
}

// server is one of the file's servers. It has a command or a backend.
type server struct {
	name         string
	nameInClient string
	notes        []string // whole sentences, without a secret
	tools        []string // the patterns of a rule for everybody; nil means no rule

	backend  template
	headers  []pair[template]
	useProxy bool
	oauth    *userOAuth // nil unless each user links an account

	command     []template
	env         []pair[template]
	cwd         template
	isContainer bool
	isSandboxed bool
	read, write []template
}

// templates points at each value of s that came from the client's file.
func (s *server) templates() []*template {
	all := []*template{&s.backend}
	for i := range s.headers {
		all = append(all, &s.headers[i].value)
	}
	for i := range s.command {
		all = append(all, &s.command[i])
	}
	for i := range s.env {
		all = append(all, &s.env[i].value)
	}
	if s.oauth != nil {
		all = append(all, s.oauth.templates()...)
	}
	return append(all, &s.cwd)
}

// hasUserAuth reports whether Usher will keep users' tokens, so that every command must set sandbox.
func (s settings) hasUserAuth() bool {
	return slices.ContainsFunc(s.servers, func(srv *server) bool { return srv.oauth != nil })
}

// usedVariables lists the variables that the servers have, in the order of the file.
func (s settings) usedVariables() (used []*variable) {
	for _, srv := range s.servers {
		for _, t := range srv.templates() {
			for _, v := range s.vars.in(*t) {
				if !slices.Contains(used, v) {
					used = append(used, v)
				}
			}
		}
	}
	return used
}

// port returns Usher's usual port, or the next one if a backend on this machine has that.
func (s settings) port() int {
	port := 8080
	hasPort := func(srv *server) bool {
		u, err := url.Parse(string(srv.backend))
		return err == nil && oauth.IsLoopback(u.Hostname()) && u.Port() == strconv.Itoa(port)
	}
	for slices.ContainsFunc(s.servers, hasPort) {
		port++
	}
	return port
}
