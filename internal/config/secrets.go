package config

import (
	"net/url"
	"regexp"
	"slices"
	"strings"

	"github.com/usher-mcp/usher/internal/oauth"
)

// minSecret is the length from which a value is looked for in other text.
// A shorter one, such as a port, is too common there.
const minSecret = 8

// minSecretInURL is that length for a whole segment of a path or a whole value of a query,
// which the / or = before it tells apart from other text.
const minSecretInURL = 4

// mayHoldSecret matches the keys whose values may hold a secret.
// Others, such as url or a rule, are public by their nature.
var mayHoldSecret = regexp.MustCompile(
	`^database$|^servers\..*\.(backend$|command(\[|$)|headers\.|env\.)|` +
		`\.user_auth\.secret\.(header|prefix|env)$|` +
		`\.(client_secret|token|approval_webhook|jwks_uri|acme_directory)$`)

// expansion is a value of the file that has a ${NAME}.
type expansion struct {
	written string // as the file has it
	source  string // the line; if the key's source is another, the value has been overridden
	secrets Secrets
}

// Secrets are the values that came from ${NAME}, in each form that they may take in a message.
type Secrets []secret

// secret is a text to hide, and what is shown in its place.
type secret struct{ text, reference string }

// noteExpansion records the secrets that variables have put into the value of key.
func (d *decoder) noteExpansion(key, written, expanded string) {
	delete(d.expansions, key) // a << may have given the key another value before
	if !mayHoldSecret.MatchString(key) {
		return
	}
	e := expansion{written: written, source: d.sources[key]}
	hasVariable := false
	for _, ref := range reference.FindAllString(written, -1) {
		if ref == escapedReference {
			continue
		}
		hasVariable = true
		value, _ := valueOfReference(ref) // it has just been read
		for _, text := range formsOf(value, expanded) {
			if len(text) >= minSecret && !strings.Contains(written, text) {
				e.secrets = append(e.secrets, secret{text: text, reference: ref})
			}
		}
		if strings.HasSuffix(key, ".backend") {
			e.secrets = append(e.secrets, shortSecretsInURL(written, ref, value)...)
		}
	}
	if hasVariable {
		d.expansions[key] = e
	}
}

// shortSecretsInURL returns a value that is too short to be looked for by itself,
// together with the / or = that stands before its reference in the URL as written.
func shortSecretsInURL(written, ref, value string) Secrets {
	if len(value) < minSecretInURL || len(value) >= minSecret {
		return nil
	}
	var secrets Secrets
	for _, before := range []string{"/", "="} {
		if strings.Contains(written, before+ref) {
			secrets = append(secrets, secret{text: before + value, reference: before + ref})
		}
	}
	return secrets
}

// formsOf lists what a message may quote of a variable's value, which is a part of whole.
func formsOf(value, whole string) []string {
	forms := []string{value, url.QueryEscape(value), (&url.URL{Path: value}).EscapedPath()}
	u, err := url.Parse(whole)
	if err != nil || u.Host == "" {
		return forms
	}
	// The variable may be a whole URL, of which a message has one part.
	password, _ := u.User.Password()
	parts := slices.Concat([]string{password}, strings.Split(u.Path, "/"), strings.Split(u.EscapedPath(), "/"))
	if !oauth.IsLoopback(u.Hostname()) {
		parts = append(parts, u.Hostname())
	}
	for _, values := range u.Query() {
		parts = append(parts, values...)
	}
	for _, part := range parts {
		if strings.Contains(value, part) {
			forms = append(forms, part)
		}
	}
	return forms
}

// asWritten returns a value that may hold a secret as the file has it, or "" if it has no variable.
func (c *Config) asWritten(key string) string {
	e := c.expansions[key]
	if e.source == c.sources[key] {
		return e.written
	}
	return ""
}

// Secrets returns the secrets of all settings.
func (c *Config) Secrets() Secrets { return c.secretsUnder("") }

func (c *Config) secretsUnder(prefix string) (secrets Secrets) {
	for key, e := range c.expansions {
		if strings.HasPrefix(key, prefix) {
			secrets = append(secrets, e.secrets...)
		}
	}
	secrets.sortLongestFirst()
	return secrets
}

// sortLongestFirst orders s so that a secret which holds another is hidden whole.
func (s Secrets) sortLongestFirst() {
	slices.SortFunc(s, func(a, b secret) int { return len(b.text) - len(a.text) })
}

// noteServersSecrets gives each server what it needs to keep its own secrets out of messages.
func (c *Config) noteServersSecrets() {
	for name, s := range c.Servers {
		key := "servers." + name
		s.BackendAsWritten = c.asWritten(key + ".backend")
		s.Secrets = c.secretsUnder(key + ".")
		c.Servers[name] = s
	}
}
