package config

import (
	"cmp"
	"maps"
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/usher-mcp/usher/internal/oauth"
)

const tenantPattern = `[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}`

var (
	// A name has no colon, because it is the first part of its users' names.
	providerName  = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9_-]{0,63}$`)
	providerHost  = regexp.MustCompile(`^[A-Za-z0-9_-]+(\.[A-Za-z0-9_-]+)*$`)
	providerScope = regexp.MustCompile(`^[!#-\[\]-~]+$`)
	tenantID      = regexp.MustCompile(`^` + tenantPattern + `$`)
	tenantPath    = regexp.MustCompile(`^/(common|organizations|` + tenantPattern + `)/v2\.0$`)
)

// reservedProviders would read as a selector, or as one of Usher's own kinds of account.
var reservedProviders = []string{"client", "usher", "local", "user", "group", "email", "domain", "password"}

func (k *checker) providers() {
	seen := map[string]string{}
	for _, name := range slices.Sorted(maps.Keys(k.Providers)) {
		key, p, lower := "providers."+name, k.Providers[name], strings.ToLower(name)
		k.need(providerName.MatchString(name), key, "a provider's name has up to 64 ASCII letters, digits and _ -, and starts with a letter or digit")
		k.need(!slices.Contains(reservedProviders, lower), key, "the name is reserved; choose one other than %s", strings.Join(reservedProviders, ", "))
		k.need(seen[lower] == "", key, "differs from the provider %s only in letter case; rename one", seen[lower])
		seen[lower] = name

		p.Type = cmp.Or(p.Type, ProviderOIDC)
		k.oneOf(key+".type", &p.Type, ProviderOIDC, ProviderGoogle, ProviderGitHub, ProviderGitLab, ProviderGitea, ProviderMicrosoft)
		for i, tenant := range p.Tenants {
			p.Tenants[i] = strings.ToLower(tenant)
			k.need(tenantID.MatchString(p.Tenants[i]), item(key+".tenants", i), "%q is not a tenant id; copy the GUID from the Entra admin center", tenant)
		}
		p = p.WithDefaults()
		p.Label = cmp.Or(p.Label, name)

		k.providerIssuer(key, p)
		k.need(p.ClientID != "", key, "needs the client_id that the provider gave Usher")
		k.need(p.ClientSecret != "", key, "needs the client_secret that the provider gave Usher")
		k.providerAllow(key, p)
		k.providerOptions(key, p)
		k.maxUnconfirmed(key+".max_unconfirmed", &p)
		k.Providers[name] = p
	}
}

func (k *checker) maxUnconfirmed(key string, p *Provider) {
	p.MaxUnconfirmedSet = k.sources.has(key)
	if !p.MaxUnconfirmedSet {
		p.MaxUnconfirmed = day
	}
	k.need(p.MaxUnconfirmed == 0 || p.MaxUnconfirmed >= time.Second, key, "must be at least 1s, or 0 for no limit")
}

func (k *checker) providerIssuer(key string, p Provider) {
	if !k.need(p.Issuer != "", key, "needs an issuer, such as https://id.example.com") {
		return
	}
	at := key + ".issuer"
	u := k.httpURL(at, p.Issuer, "https://id.example.com")
	if u == nil {
		return
	}
	k.need(!strings.Contains(p.Issuer, "?"), at, "must have no query")
	k.need(oauth.IsSecure(p.Issuer), at, "must be an https URL, or http on loopback")
	k.need(!strings.Contains(u.Path, "/.well-known/"), at, "is the address of a document; remove /.well-known/ and what follows")
	switch p.Type {
	case ProviderGitHub:
		k.origin(at, p.Issuer, "https://github.example.com")
	case ProviderMicrosoft:
		m := tenantPath.FindStringSubmatch(u.Path)
		if !k.need(m != nil, at, "must end in /TENANT/v2.0, where TENANT is a tenant id in lower case, organizations or common") {
			return
		}
		if tenantID.MatchString(m[1]) {
			k.need(len(p.Tenants) == 0 || slices.Equal(p.Tenants, m[1:]), key+".tenants", "does not agree with the one tenant in issuer; remove either")
		} else {
			k.need(len(p.Tenants) > 0, key, "needs tenants: the ids of the Entra tenants whose users may sign in")
		}
	}
}

func (k *checker) providerAllow(key string, p Provider) {
	k.need(len(p.Allow) > 0, key, `needs allow, such as ["domain:example.com"], or ["*"] for anyone with an account there`)
	k.selectors(key+".allow", p.Allow)
	for i, selector := range p.Allow {
		at := item(key+".allow", i)
		k.need(!strings.HasPrefix(selector, "client:"), at, "names a machine client, which never signs in at a provider; remove it")
		if group, ok := strings.CutPrefix(selector, "group:"); ok {
			k.need(strings.HasPrefix(group, p.GroupPrefix), at, "would match nobody, because of group_prefix; write %q", "group:"+p.GroupPrefix+group)
		}
	}
}

func (k *checker) providerOptions(key string, p Provider) {
	for i, host := range p.TrustHosts {
		_, notAddr := netip.ParseAddr(host)
		k.need(notAddr == nil || providerHost.MatchString(host), item(key+".trust_hosts", i), "must be a host such as login.example.com, without scheme, port or wildcard")
	}
	for i, scope := range p.Scopes {
		k.need(providerScope.MatchString(scope), item(key+".scopes", i), "%q is not one scope; write a list such as [openid, email]", scope)
	}
	k.need(!strings.ContainsFunc(p.GroupPrefix, func(r rune) bool { return r == ',' || r == '*' || unicode.IsSpace(r) || unicode.IsControl(r) }),
		key+".group_prefix", "must have no space, comma or *")
	if p.Type != ProviderOIDC {
		k.unused(key, "is only for the type oidc", "identity_assertions")
	}
	for name, other := range k.Providers {
		k.need(!p.IdentityAssertions || !other.IdentityAssertions || other.Issuer != p.Issuer || key == "providers."+name,
			key+".identity_assertions", "the provider %s has the same issuer; set this on only one", name)
	}
	if p.Type != ProviderMicrosoft {
		k.unused(key, "is only for the type microsoft", "tenants")
	}
	if p.Type == ProviderGitHub {
		k.unused(key, "has no effect on GitHub, which is not asked through OpenID Connect",
			"claims.name", "claims.email", "claims.groups", "assume_email_verified", "trust_hosts")
	} else {
		k.need(p.Scopes == nil || slices.Contains(p.Scopes, "openid"), key+".scopes", "must include openid")
	}
}
