package config

import (
	"maps"
	"regexp"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/net/http/httpguts"
)

const (
	defaultKeyLabel = "API key"
	maxKeyLabel     = 100 // characters
)

var (
	// bareScheme matches an authentication scheme without its space, which YAML drops unless it is quoted.
	bareScheme = regexp.MustCompile(`(?i)^(bearer|basic|token|api-?key|key|bot)$`)
	// placeholder matches what looks like the place of the key in a template.
	placeholder = regexp.MustCompile(`\{\w*\}|<[\w -]+>|%s|\$\w`)
	// credentialHeader matches the headers that pass_headers refuses only because they are for credentials.
	credentialHeader = regexp.MustCompile(`^(authorization|cookie|cf-access-token)$`)
	// sentHeader matches the headers that a backend gets from Usher, and that no other list here has.
	sentHeader = regexp.MustCompile(`^(user-agent|traceparent|tracestate|baggage)$`)
)

// checkUserSecret quotes no malformed value, which may be somebody's key in the wrong place.
func (c *checker) checkUserSecret(server string, s *Server) {
	key := server + ".user_auth.secret"
	secret := &s.UserAuth.Secret
	if !c.sources.has(key + ".label") {
		secret.Label = defaultKeyLabel
	}
	secret.Label = strings.TrimSpace(secret.Label)
	isOneLine := secret.Label != "" && !strings.ContainsFunc(secret.Label, unicode.IsControl)
	c.need(isOneLine && utf8.RuneCountInString(secret.Label) <= maxKeyLabel, key+".label",
		"must be one line of up to %d characters, such as %s", maxKeyLabel, defaultKeyLabel)

	hasHeader := c.sources.has(key + ".header")
	hasEnv := c.sources.has(key + ".env")
	switch {
	case s.Backend != "" && hasEnv:
		c.fail(key+".env", "is only for a server with a command; a backend takes the key in `header: NAME`")
	case len(s.Command) > 0 && hasHeader:
		c.fail(key+".header", "is only for a server with a backend; a command takes the key in `env: NAME`")
	case s.Backend != "" && !hasHeader:
		c.fail(key, "needs the header that takes the key, as in `secret: {header: X-API-Key}` or "+
			"`secret: {header: Authorization, prefix: \"Bearer \"}`")
	case len(s.Command) > 0 && !hasEnv:
		c.fail(key, "needs env, the variable that takes the key, as in `secret: {env: API_KEY}`")
	case hasHeader:
		c.checkKeyHeader(key+".header", s)
	case hasEnv:
		c.checkKeyVariable(server, s)
	}
	c.checkKeyPrefix(key+".prefix", secret.Prefix)
}

func (c *checker) checkKeyPrefix(key, prefix string) {
	switch {
	case strings.ContainsFunc(prefix, func(r rune) bool { return r < ' ' || r > '~' }), strings.HasPrefix(prefix, " "):
		c.fail(key, `must be printable ASCII that does not begin with a space, such as "Bearer "`)
	case bareScheme.MatchString(prefix):
		c.fail(key, `would touch the key; write it in quotes and with its space, as in "%s "`, prefix)
	case placeholder.MatchString(prefix):
		c.fail(key, `is no template; write only what stands before the key, such as "Bearer "`)
	}
}

func (c *checker) checkKeyHeader(key string, s *Server) {
	name := s.UserAuth.Secret.Header
	plain := plainHeader(name)
	isSame := func(other string) bool { return plainHeader(other) == plain }
	isReserved := reservedHeader.MatchString(plain) || sentHeader.MatchString(plain) || !IsPassableHeader(name)
	switch {
	case !httpguts.ValidHeaderFieldName(name) || strings.ContainsAny(name, "*!$") || c.asWritten(key) != "":
		c.fail(key, "must be only the name of one header, as in `header: Authorization, prefix: \"Bearer \"`")
	case isReserved && !credentialHeader.MatchString(plain):
		c.fail(key, "%s belongs to HTTP or MCP, or says who is calling, so a user must not choose its value; "+
			"name the one in which the server expects a key, such as Authorization or X-API-Key", name)
	case slices.ContainsFunc(slices.Collect(maps.Keys(s.Headers)), isSame):
		c.fail(key, "%s is also under headers, which gives all users the same value; remove one", name)
	case slices.ContainsFunc(s.PassHeaders, isSame):
		c.fail(key, "%s is also under pass_headers, and a client must not replace its user's key; remove one", name)
	}
}

func (c *checker) checkKeyVariable(server string, s *Server) {
	key := server + ".user_auth.secret.env"
	name := s.UserAuth.Secret.Env
	isSame := func(other string) bool { return strings.EqualFold(other, name) } // as on Windows
	switch {
	case !passableName.MatchString(name) || c.asWritten(key) != "":
		c.fail(key, "must be only the name of one variable, without $ or a value, as in `env: API_KEY`")
	case steersProcess(name):
		c.fail(key, "%s decides what a process runs, reads or connects to, so a user must not choose its value; "+
			"name the variable in which the server expects a key, such as API_KEY", name)
	case slices.ContainsFunc(slices.Collect(maps.Keys(s.Env)), isSame):
		c.fail(key, "%s is also under the server's env, which gives all users the same value; remove one", name)
	case c.isExpandedIn(server, name):
		c.fail(key, "the server also has ${%s}, which is Usher's own variable and never a user's key; "+
			"a process gets that only in its environment, so remove the reference", name)
	}
}

// isExpandedIn reports whether ${variable} stands in a value in section that may hold a secret.
func (c *Config) isExpandedIn(section, variable string) bool {
	for key := range c.expansions {
		if isWithin(key, section) && slices.Contains(referencesIn(c.asWritten(key)), variable) {
			return true
		}
	}
	return false
}
