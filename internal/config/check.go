package config

import (
	"net/url"
	"regexp"
	"strconv"
	"strings"
	"time"
	"unicode"
)

// checker checks a Config, and collects the faults. The checks go on after a fault, also past a value that could not
// be read. withoutFollowOns then drops what follows from such a value, if the message names the setting: a check that
// looks at tls.key_file, or at a client_id in its own section, says so.
//
// Each check also puts values in canonical form, and fills in what follows from them.
type checker struct {
	*Config
	faults Faults
}

// check checks and completes every section.
func (c *Config) check() Faults {
	checks := &checker{Config: c}
	checks.refuseStrayExclusions()
	checks.checkTopLevel()
	checks.checkProviders()
	checks.checkWorkloads()
	checks.checkSignIn()
	checks.checkServers()
	checks.requireSandboxes()
	checks.checkRegistration()
	checks.checkTokens()
	checks.checkPersonalTokens()
	checks.checkCORS()
	checks.checkNetwork()
	checks.checkRateLimits()
	checks.checkOperations()
	return checks.faults
}

// Messages that several settings share.
const (
	mustBeSecureURL   = "must be an https URL, or http on loopback"
	mustBeBearerToken = "needs 16 or more ASCII characters without spaces; make one with `openssl rand -hex 32`"
)

// bearerToken matches what an Authorization header can carry, and is too long to guess.
var bearerToken = regexp.MustCompile(`^[!-~]{16,}$`)

// looksAtFiles matches the keys whose checks depend on the files that this process can see.
var looksAtFiles = regexp.MustCompile(`^network\.ca_file$|^servers\..+\.(command|cwd|sandbox\.(read|write)\[\d+\])$`)

// fail records a fault at the place that set key.
func (c *checker) fail(key, format string, args ...any) {
	f := c.sources.fault(key, format, args...)
	f.external = looksAtFiles.MatchString(key)
	c.faults = append(c.faults, f)
}

// need fails unless ok.
func (c *checker) need(ok bool, key, format string, args ...any) {
	if !ok {
		c.fail(key, format, args...)
	}
}

// oneOf needs value to be one of choices. It accepts any letter case, and leaves the choice's own spelling in value.
func (c *checker) oneOf(key string, value *string, choices ...string) {
	for _, choice := range choices {
		if strings.EqualFold(choice, *value) {
			*value = choice
			return
		}
	}
	c.fail(key, "%q is not supported; use %s", *value, strings.Join(choices, " or "))
}

func (c *checker) atLeast(key string, d, least time.Duration) {
	c.need(d >= least, key, "must be at least %s", formatDuration(least))
}

// refuseIfSet refuses each of the named settings under key that was set.
// It is for settings that would be ignored, and so might pass for protection.
func (c *checker) refuseIfSet(key, why string, names ...string) {
	for _, name := range names {
		c.need(!c.sources.has(key+"."+name), key+"."+name, "%s; remove it", why)
	}
}

// parseHTTPURL returns raw as a URL, or fails and returns nil. It never quotes raw, which may hold a secret.
func (c *checker) parseHTTPURL(key, raw, example string) *url.URL {
	u, err := url.Parse(raw)
	isHTTP := err == nil && (u.Scheme == "http" || u.Scheme == "https")
	switch {
	case !isHTTP || u.Hostname() == "" || strings.ContainsFunc(raw, unicode.IsSpace):
		c.fail(key, "must be an http or https URL such as %s", example)
	case u.User != nil:
		c.fail(key, "must not hold a user name or password")
	case strings.Contains(raw, "#"):
		c.fail(key, "must not have a fragment; remove the # and what follows")
	case strings.Contains(u.Host, "*"):
		c.fail(key, "must not have a wildcard; name the host")
	case u.Port() != "" && (!isPort(u.Port()) || strings.HasPrefix(u.Port(), "0")):
		c.fail(key, "needs a port from 1 to 65535")
	default:
		return u
	}
	return nil
}

// parseOrigin is parseHTTPURL for a URL that has nothing after its host and port.
func (c *checker) parseOrigin(key, raw, example string) *url.URL {
	u := c.parseHTTPURL(key, raw, example)
	if u == nil {
		return nil
	}
	hasPath := u.Path != "" && u.Path != "/"
	if hasPath || u.RawQuery != "" {
		c.fail(key, "must have no path or query; use %s://%s", u.Scheme, u.Host)
		return nil
	}
	return u
}

// isPort reports whether s is a number from 0 to 65535.
func isPort(s string) bool {
	_, err := strconv.ParseUint(s, 10, 16)
	return err == nil
}
