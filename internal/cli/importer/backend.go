package importer

import (
	"errors"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"

	"golang.org/x/net/http/httpguts"

	"github.com/usher-mcp/usher/internal/config"
)

var (
	userPart    = regexp.MustCompile(`^(?i:https?)://([^/?]*)@`)
	otherScheme = regexp.MustCompile(`^(?i:wss?|unix|pipe)://`)
	ssePath     = regexp.MustCompile(`/sse/?(\?|$)`)
)

func (c *conversion) convertBackend(d definition) error {
	if otherScheme.MatchString(d.url) {
		return errors.New("its url is a WebSocket, a socket or a pipe, and Usher reaches a backend over http or https")
	}
	s := c.server
	c.convertEnv(d)
	c.convertHeaders(d.headers)
	c.convertURL(d.url)
	c.convertSignIn(d.signIn)
	s.useProxy = d.useProxy

	var unused []string
	for _, v := range c.env {
		if !slices.Contains(c.usedEnv, v.name) {
			unused = append(unused, "env."+quoteName(v.name))
		}
	}
	if d.cwd != "" {
		unused = append(unused, "cwd")
	}
	c.noteNotCarried(unused)
	if _, ok := lookup(c.env, "NODE_EXTRA_CA_CERTS"); ok {
		c.note("To trust its certificate authority, name that file in network.ca_file.")
	}
	if s.useProxy {
		c.note("It is reached through the proxy that HTTPS_PROXY or HTTP_PROXY names in Usher's own environment.")
	}
	if d.isSSE || ssePath.MatchString(string(s.backend)) {
		c.note("It seems to speak the older HTTP+SSE transport, which its clients must then speak too. " +
			"If it also has a Streamable HTTP URL, often /mcp, use that.")
	}
	return nil
}

func (c *conversion) convertHeaders(headers []pair[string]) {
	for _, header := range headers {
		name := strings.TrimSpace(header.name)
		value := strings.TrimSpace(withPlainSpaces(header.value))
		switch {
		case !httpguts.ValidHeaderFieldName(name) || redact(name) != name || !httpguts.ValidHeaderFieldValue(value):
			c.note("The header %s is not carried over, because it is not a valid one.", quoteName(name))
		case config.IsReservedHeader(name):
			c.note("The header %s is not carried over, because Usher or the client sets it.", name)
		default:
			if earlier := c.server.header(name); earlier != "" {
				c.note("It has the header %s twice. The later one counts.", name)
				c.server.headers = without(c.server.headers, earlier)
			}
			p := place{name: name, label: "the header " + name, isHeader: true}
			c.server.headers = set(c.server.headers, name, c.value(p, value))
		}
	}
}

// header returns the server's own spelling of a header's name, or "" if it has no such header.
func (s *server) header(name string) string {
	for _, header := range s.headers {
		if strings.EqualFold(header.name, name) {
			return header.name
		}
	}
	return ""
}

func (c *conversion) convertURL(raw string) {
	p := place{label: "the URL"}
	text := string(c.expand(p, raw))
	if match := userPart.FindStringSubmatchIndex(text); match != nil {
		c.convertUserPart(text[match[2]:match[3]])
		text = text[:match[2]] + text[match[1]:]
	}
	before, fragment, hasFragment := strings.Cut(text, "#")
	if hasFragment && !strings.Contains(fragment, "@") { // or the # may be part of a password
		c.note("The # at the end of its URL, and what follows it, is not carried over. No client sends that.")
		text = before
	}
	c.server.backend = c.asURL(c.hide(p, template(text)))
}

// asURL returns t, after it has given a variable at its start a stand-in with which t is a URL.
func (c *conversion) asURL(t template) template {
	text := string(t)
	first, size := utf8.DecodeRuneInString(text)
	if isMarker(first) {
		c.vars.at(first).standIn = "https://example.com"
		if strings.HasPrefix(text[size:], "://") {
			c.vars.at(first).standIn = "https"
		}
	}
	return t
}

// convertUserPart turns the user and password of a URL, which a backend cannot have, into the header that they mean.
func (c *conversion) convertUserPart(userAndPassword string) {
	s := c.server
	if s.header("Authorization") != "" {
		c.note("The user and password in its URL are not carried over, since it has an Authorization header.")
		return
	}
	source := "USER:PASSWORD from " + c.describe("the URL") + ", in base64"
	credentials := c.vars.forUnknown("basic "+userAndPassword, prefixed(s.name, "BASIC_AUTH"), s.name, source)
	s.headers = set(s.headers, "Authorization", "Basic "+credentials)
	c.note("The user and password in its URL have become an Authorization header.")

	// Should the password also stand elsewhere, it is then known there.
	if _, password, ok := strings.Cut(userAndPassword, ":"); ok && !template(password).hasVariable() {
		c.secret(place{label: "the URL"}, "password", password, false)
	}
}
