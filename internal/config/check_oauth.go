package config

import (
	"strings"
	"time"

	"github.com/usher-mcp/usher/internal/oauth"
)

func (c *checker) checkRegistration() {
	r := &c.Registration
	if r.Token != "" {
		c.need(bearerToken.MatchString(r.Token), "registration.token", mustBeBearerToken)
		if !c.sources.has("registration.mode") {
			r.Mode = RegistrationToken
		}
	}
	c.oneOf("registration.mode", &r.Mode, RegistrationOpen, RegistrationToken, RegistrationOff)
	c.need(r.Mode != RegistrationToken || r.Token != "", "registration.mode",
		"needs a token; set registration.token or USHER_REGISTRATION_TOKEN")
	c.atLeast("registration.unused_ttl", r.UnusedTTL, time.Second)
	for i, entry := range r.Resources {
		u, err := oauth.ParseResource(entry)
		if err == nil && !strings.Contains(entry, "*") {
			r.Resources[i] = oauth.CanonicalResource(u)
			continue
		}
		c.need(serverName.MatchString(entry), item("registration.resources", i),
			"%q is neither a server's name nor its URL", entry)
	}
	c.need(r.MaxUnused > 0, "registration.max_unused",
		"must be at least 1; to stop registration, set registration.mode to off")
}

func (c *checker) checkTokens() {
	t := &c.Tokens
	c.atLeast("tokens.code_ttl", t.CodeTTL, time.Second)
	c.need(t.CodeTTL <= 10*time.Minute, "tokens.code_ttl", "must be at most 10m (RFC 6749 §4.1.2)")
	c.atLeast("tokens.device_ttl", t.DeviceTTL, time.Second)
	c.need(t.DeviceTTL <= time.Hour, "tokens.device_ttl", "must be at most 1h, since a short code can be guessed")
	c.atLeast("tokens.access_ttl", t.AccessTTL, time.Second)
	c.atLeast("tokens.refresh_idle_ttl", t.RefreshIdleTTL, time.Second)
	c.atLeast("tokens.refresh_max_ttl", t.RefreshMaxTTL, time.Second)
	c.atLeast("tokens.refresh_grace", t.RefreshGrace, 0)
	c.oneOf("tokens.format", &t.Format, oauth.FormatJWT, oauth.FormatOpaque)
	c.oneOf("tokens.algorithm", &t.Algorithm, "ES256", "RS256", "EdDSA")
}

func (c *checker) checkSignIn() {
	c.need(c.LocalSignIn || len(c.Providers) > 0, "local_sign_in",
		"is off and there are no providers, so nobody could sign in")
	c.checkSecondFactor()
	c.checkDomains("client_metadata.allow_domains", c.ClientMetadata.AllowDomains)
	c.checkDomains("client_metadata.deny_domains", c.ClientMetadata.DenyDomains)
}

func (c *checker) checkDomains(key string, domains []string) {
	for i, domain := range domains {
		c.need(domain != "" && !strings.ContainsAny(domain, "/*@: "), item(key, i),
			"%q is not a domain such as example.com, which covers its subdomains too", domain)
	}
}
