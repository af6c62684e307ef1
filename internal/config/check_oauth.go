package config

import (
	"regexp"
	"strings"
	"time"

	"github.com/usher-mcp/usher/internal/oauth"
)

// bearerToken is what an Authorization header can carry, and too long to guess.
var bearerToken = regexp.MustCompile(`^[!-~]{16,}$`)

func (k *checker) registration() {
	r := &k.Registration
	if r.Token != "" {
		k.need(bearerToken.MatchString(r.Token), "registration.token", "needs 16 or more ASCII characters without spaces; make one with `openssl rand -hex 32`")
		if !k.sources.has("registration.mode") {
			r.Mode = RegistrationToken
		}
	}
	k.oneOf("registration.mode", &r.Mode, RegistrationOpen, RegistrationToken, RegistrationOff)
	k.need(r.Mode != RegistrationToken || r.Token != "", "registration.mode", "needs a token; set registration.token or USHER_REGISTRATION_TOKEN")
	k.atLeast("registration.unused_ttl", r.UnusedTTL, time.Second)
	for i, entry := range r.Resources {
		if u, err := oauth.ParseResource(entry); err == nil && !strings.Contains(entry, "*") {
			r.Resources[i] = oauth.CanonicalResource(u)
		} else {
			k.need(serverName.MatchString(entry), item("registration.resources", i), "%q is neither a server's name nor its URL", entry)
		}
	}
	k.need(r.MaxUnused > 0, "registration.max_unused", "must be at least 1; to stop registration, set registration.mode to off")
}

func (k *checker) tokens() {
	t := &k.Tokens
	k.atLeast("tokens.code_ttl", t.CodeTTL, time.Second)
	k.need(t.CodeTTL <= 10*time.Minute, "tokens.code_ttl", "must be at most 10m (RFC 6749 §4.1.2)")
	k.atLeast("tokens.device_ttl", t.DeviceTTL, time.Second)
	k.need(t.DeviceTTL <= time.Hour, "tokens.device_ttl", "must be at most 1h, since a short code can be guessed")
	k.atLeast("tokens.access_ttl", t.AccessTTL, time.Second)
	k.atLeast("tokens.refresh_idle_ttl", t.RefreshIdleTTL, time.Second)
	k.atLeast("tokens.refresh_max_ttl", t.RefreshMaxTTL, time.Second)
	k.atLeast("tokens.refresh_grace", t.RefreshGrace, 0)
	k.oneOf("tokens.format", &t.Format, oauth.FormatJWT, oauth.FormatOpaque)
	k.oneOf("tokens.algorithm", &t.Algorithm, "ES256", "RS256", "EdDSA")
}

func (k *checker) signIn() {
	k.need(k.LocalSignIn || len(k.Providers) > 0, "local_sign_in", "is off and there is no provider, so nobody could sign in")
	for key, domains := range map[string][]string{"allow_domains": k.ClientMetadata.AllowDomains, "deny_domains": k.ClientMetadata.DenyDomains} {
		for i, domain := range domains {
			k.need(domain != "" && !strings.ContainsAny(domain, "/*@: "), item("client_metadata."+key, i),
				"%q is not a domain such as example.com, which covers its subdomains too", domain)
		}
	}
}
