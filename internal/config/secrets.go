package config

import (
	"context"
	"errors"
	"log/slog"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"github.com/usher-mcp/usher/internal/oauth"
)

// minSecret is the length from which a value is looked for in other text. A shorter one, such as a port, is too common there.
const minSecret = 8

// minSecretInURL is the same for a whole segment of a path or a value of a query, where its place tells it apart.
const minSecretInURL = 4

// maySecret matches the keys whose values may hold a secret. Others, such as url or a rule, are public by their nature.
var maySecret = regexp.MustCompile(
	`^database$|^servers\..*\.(backend$|command(\[|$)|headers\.|env\.)|\.(client_secret|token|jwks_uri|acme_directory)$`)

// expansion is a value of the file that has a ${NAME}.
type expansion struct {
	written string
	source  string // the line; if the key's source is another, the value has been overridden
	secrets Secrets
}

// Secrets are the values that came from ${NAME}, in each form that they may take in a message.
type Secrets []secret

type secret struct{ text, reference string }

func (d *decoder) noteExpansion(key, written, expanded string) {
	delete(d.expansions, key)
	if !maySecret.MatchString(key) {
		return
	}
	e := expansion{written: written, source: d.sources[key]}
	hasVariable := false
	for _, ref := range reference.FindAllString(written, -1) {
		if ref == "$${" {
			continue
		}
		hasVariable = true
		value, _ := expand(ref) // it has just been read
		for _, text := range formsOf(value, expanded) {
			if len(text) >= minSecret && !strings.Contains(written, text) {
				e.secrets = append(e.secrets, secret{text, ref})
			}
		}
		for _, before := range []string{"/", "="} {
			isShort := minSecretInURL <= len(value) && len(value) < minSecret
			if isShort && strings.HasSuffix(key, ".backend") && strings.Contains(written, before+ref) {
				e.secrets = append(e.secrets, secret{before + value, before + ref})
			}
		}
	}
	if hasVariable {
		d.expansions[key] = e
	}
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
	return append(forms, slices.DeleteFunc(parts, func(part string) bool { return !strings.Contains(value, part) })...)
}

// asWritten returns a value that may hold a secret as the file has it, or "" if it has no variable.
func (c *Config) asWritten(key string) string {
	if e := c.expansions[key]; e.source == c.sources[key] {
		return e.written
	}
	return ""
}

// Secrets returns those of all settings.
func (c *Config) Secrets() Secrets { return c.secretsUnder("") }

func (c *Config) secretsUnder(prefix string) (secrets Secrets) {
	for key, e := range c.expansions {
		if strings.HasPrefix(key, prefix) {
			secrets = append(secrets, e.secrets...)
		}
	}
	// The longest first, so that one which holds another is hidden whole.
	slices.SortFunc(secrets, func(a, b secret) int { return len(b.text) - len(a.text) })
	return secrets
}

func (c *Config) noteServersSecrets() {
	for name, s := range c.Servers {
		key := "servers." + name
		s.BackendAsWritten, s.Secrets = c.asWritten(key+".backend"), c.secretsUnder(key+".")
		c.Servers[name] = s
	}
}

// Hide returns text with ${NAME} in the place of each secret.
func (s Secrets) Hide(text string) string {
	for _, secret := range s {
		text = strings.ReplaceAll(text, secret.text, secret.reference)
	}
	return text
}

// HideInError returns err, or an error with its text if that has a secret to hide.
func (s Secrets) HideInError(err error) error {
	if err == nil || s.Hide(err.Error()) == err.Error() {
		return err
	}
	return errors.New(s.Hide(err.Error()))
}

// HideIn returns a logger that hides s in the strings and errors that it is given.
func (s Secrets) HideIn(log *slog.Logger) *slog.Logger {
	if len(s) == 0 {
		return log
	}
	return slog.New(hidingHandler{log.Handler(), s})
}

type hidingHandler struct {
	slog.Handler
	secrets Secrets
}

func (h hidingHandler) Handle(ctx context.Context, r slog.Record) error {
	hidden := slog.NewRecord(r.Time, r.Level, h.secrets.Hide(r.Message), r.PC)
	for attr := range r.Attrs {
		hidden.AddAttrs(h.hide(attr))
	}
	return h.Handler.Handle(ctx, hidden)
}

func (h hidingHandler) WithAttrs(attrs []slog.Attr) slog.Handler {
	hidden := make([]slog.Attr, len(attrs))
	for i, attr := range attrs {
		hidden[i] = h.hide(attr)
	}
	return hidingHandler{h.Handler.WithAttrs(hidden), h.secrets}
}

func (h hidingHandler) WithGroup(name string) slog.Handler {
	return hidingHandler{h.Handler.WithGroup(name), h.secrets}
}

func (h hidingHandler) hide(attr slog.Attr) slog.Attr {
	switch value := attr.Value.Any().(type) {
	case string:
		return slog.String(attr.Key, h.secrets.Hide(value))
	case error:
		return slog.String(attr.Key, h.secrets.Hide(value.Error()))
	}
	return attr
}
