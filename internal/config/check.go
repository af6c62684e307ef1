package config

import (
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"
)

// checker keeps the first fault. It has one method for each section, which
// also puts values in canonical form and fills in what follows from them.
type checker struct {
	*Config
	err error
}

// need reports a fault at the place that set key, unless ok. It returns ok.
func (k *checker) need(ok bool, key, format string, args ...any) bool {
	if !ok && k.err == nil {
		k.err = k.sources.errorf(key, format, args...)
	}
	return ok
}

// oneOf accepts any letter case, and leaves the choice's own spelling in value.
func (k *checker) oneOf(key string, value *string, choices ...string) {
	i := slices.IndexFunc(choices, func(c string) bool { return strings.EqualFold(c, *value) })
	if k.need(i >= 0, key, "%q is not supported; use %s", *value, strings.Join(choices, " or ")) {
		*value = choices[i]
	}
}

func (k *checker) atLeast(key string, d, least time.Duration) {
	k.need(d >= least, key, "must be at least %s", formatDuration(least))
}

// httpURL returns nil after a fault. It never quotes raw, which may hold a secret.
func (k *checker) httpURL(key, raw, example string) *url.URL {
	u, err := url.Parse(raw)
	ok := err == nil && (u.Scheme == "http" || u.Scheme == "https") && u.Hostname() != "" && !strings.ContainsFunc(raw, unicode.IsSpace)
	if k.need(ok, key, "must be an http or https URL such as %s", example) &&
		k.need(u.User == nil, key, "must not hold a user name or password") &&
		k.need(!strings.Contains(raw, "#"), key, "must not have a fragment; remove the # and what follows") &&
		k.need(!strings.Contains(u.Host, "*"), key, "must not have a wildcard; name the host") &&
		k.need(u.Port() == "" || isPort(u.Port()) && u.Port()[0] != '0', key, "needs a port from 1 to 65535") {
		return u
	}
	return nil
}

// origin is httpURL for a URL that has nothing after its host and port.
func (k *checker) origin(key, raw, example string) *url.URL {
	u := k.httpURL(key, raw, example)
	if u != nil && k.need((u.Path == "" || u.Path == "/") && u.RawQuery == "", key, "must have no path or query; use %s://%s", u.Scheme, u.Host) {
		return u
	}
	return nil
}

func isPort(s string) bool {
	_, err := strconv.ParseUint(s, 10, 16)
	return err == nil
}
