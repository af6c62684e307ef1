package config

import (
	"cmp"
	"errors"
	"maps"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"github.com/usher-mcp/usher/internal/support/mask"
)

// A secret that is written in the file looks like any other text. So a backend or a command is shown only in the
// parts that are known to be harmless, and all else is hidden.

var (
	// urlParts matches the scheme, the user, the host, the path, and the query or fragment.
	urlParts = regexp.MustCompile(`(?s)^([A-Za-z][\w+.-]*://)(.*@)?([^/?#]*)([^?#]*)(.*)$`)
	// plainHost keeps out what other drivers put after the host, such as ;password=….
	plainHost = regexp.MustCompile(`^([\w.:\[\]-]|\$\{\w+\})*$`)
	// plainSegment matches the short words of which the path of an endpoint is made.
	plainSegment = regexp.MustCompile(`^([a-z-]{0,12}|v\d{1,2})$`)
	// beforeKey matches a segment after which even such a word may be a key.
	beforeKey = regexp.MustCompile(`^(s|.*(key|token|secret))$`)
	// pieceBreak parts the pieces of a script, a URL, a header or JSON.
	pieceBreak = regexp.MustCompile(`[\s=:;,&?@/"'{}]+`)
)

// ShownBackend returns the URL of a server's backend without anything that may be a secret, or "".
func (c *Config) ShownBackend(name string) string {
	s := c.Servers[name]
	if s.Backend == "" {
		return ""
	}
	return new(concealer).backend(cmp.Or(s.BackendAsWritten, s.Backend))
}

// ShownCommand returns a server's command line without anything that may be a secret, or "".
func (c *Config) ShownCommand(name string) string {
	s := c.Servers[name]
	if len(s.Command) == 0 {
		return ""
	}
	return strings.Join(new(concealer).command(c.commandAsWritten("servers."+name+".command", s), s), " ")
}

// HideSecretsIn returns err without what came from a ${NAME}, and without the values of s's headers and variables,
// nor what ShownBackend and ShownCommand hide. A server's error may quote any of those.
func (s Server) HideSecretsIn(err error) error {
	if err == nil {
		return nil
	}
	err = s.Secrets.HideInError(err)
	hidden := mask.New(s.possibleSecrets()...).Text(err.Error())
	if hidden == err.Error() {
		return err
	}
	return errors.New(hidden)
}

// possibleSecrets returns the values that HideSecretsIn looks for, whole and in pieces, such as what follows "Bearer".
func (s Server) possibleSecrets() (secrets []string) {
	var c concealer
	c.backend(s.Backend)
	if len(s.Command) > 0 {
		c.command(s.Command, s)
	}
	values := append(c.hidden, s.UserAuth.OAuth.ClientSecret)
	values = slices.AppendSeq(values, maps.Values(s.Headers))
	values = slices.AppendSeq(values, maps.Values(s.Env))
	for _, value := range values {
		unescaped, _ := url.QueryUnescape(value) // empty if it is not escaped text
		secrets = append(secrets, strings.Split(value+"\n"+unescaped, "\n")...)
		pieces := pieceBreak.Split(value, -1)
		for i, piece := range pieces {
			if len(piece) >= minSecret || i == len(pieces)-1 {
				secrets = append(secrets, piece)
			}
		}
	}
	return secrets
}

// concealer words a backend or a command, and keeps what it has left out.
type concealer struct{ hidden []string }

// hide returns what stands for text. A ${NAME} stands for itself.
func (c *concealer) hide(text string) string {
	if text == "" || isReference(text) {
		return text
	}
	c.hidden = append(c.hidden, text)
	return mask.Hidden
}

// backend also takes an address that begins with a ${NAME}.
func (c *concealer) backend(address string) string {
	address, query, hasQuery := strings.Cut(address, "?")
	shown := c.url(address)
	if start, path, ok := strings.Cut(address, "/"); ok && isReference(start) {
		shown = start + c.path("/"+path)
	}
	if hasQuery {
		shown += c.query("?" + query)
	}
	return shown
}

// url hides the whole of a text that is no URL.
func (c *concealer) url(text string) string {
	parts := urlParts.FindStringSubmatch(text)
	if parts == nil {
		return c.hide(text)
	}
	scheme, user, host, path, query := parts[1], parts[2], parts[3], parts[4], parts[5]
	// With one of these before the last @, either side of it may be the host.
	if strings.ContainsAny(user, "/?#") || !plainHost.MatchString(host) {
		return scheme + c.hide(strings.TrimPrefix(text, scheme))
	}
	if user != "" {
		user = c.hide(strings.TrimSuffix(user, "@")) + "@"
	}
	return scheme + user + host + c.path(path) + c.query(query)
}

func (c *concealer) path(path string) string {
	segments := strings.Split(path, "/")
	previous := ""
	for i, segment := range segments {
		if !plainSegment.MatchString(segment) || beforeKey.MatchString(previous) {
			segments[i] = c.hide(segment)
		}
		previous = strings.ToLower(segment)
	}
	return strings.Join(segments, "/")
}

// query hides what follows the ? or # with which text begins.
func (c *concealer) query(text string) string {
	if text == "" {
		return ""
	}
	for parameter := range strings.SplitSeq(text[1:], "&") {
		_, value, _ := strings.Cut(parameter, "=")
		c.hide(value)
	}
	return text[:1] + c.hide(text[1:])
}
