package config

import (
	"cmp"
	"crypto/tls"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"net/url"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/usher-mcp/usher/internal/oauth"
)

// Warning is a setting that is valid, but weak in production.
type Warning struct {
	Setting string `json:"setting"`
	Message string `json:"message"` // what is weak, and what to do; never a secret
}

type checklist struct {
	*Config
	warnings []Warning
}

func (l *checklist) warnIf(weak bool, key, format string, args ...any) {
	if weak {
		l.warnings = append(l.warnings, Warning{key, fmt.Sprintf(format, args...)})
	}
}

// Checklist goes through the production checklist of docs/deploying.md, without using the network.
// Its error is one that would stop serve: certificate files that cannot be used.
func (c *Config) Checklist() ([]Warning, error) {
	l := &checklist{Config: c, warnings: []Warning{}}
	if err := l.certificate(); err != nil {
		return nil, err
	}
	l.network()
	l.storage()
	l.access()
	l.lifetimes()
	return append(l.warnings, c.Mistakes()...), nil
}

func (l *checklist) certificate() error {
	if l.TLS.CertFile == "" {
		return nil
	}
	pair, err := tls.LoadX509KeyPair(l.TLS.CertFile, l.TLS.KeyFile)
	if err != nil {
		return l.sources.errorf("tls.cert_file", "cannot be used with tls.key_file: %v", err)
	}
	l.warnIf(pair.Leaf.VerifyHostname(l.Host()) != nil, "tls.cert_file", "the certificate is not for %s; get one that is", l.Host())
	life := pair.Leaf.NotAfter.Sub(pair.Leaf.NotBefore)
	l.warnIf(time.Until(pair.Leaf.NotAfter) < min(14*day, life/4), "tls.cert_file", "the certificate ends on %s; renew it", pair.Leaf.NotAfter.Format(time.DateOnly))
	return nil
}

func (l *checklist) network() {
	local, proxied := oauth.IsLoopback(l.Host()), strings.HasPrefix(l.URL, "https:") && !l.TLS.On()
	listenHost, _, _ := net.SplitHostPort(l.Listen)
	l.warnIf(local, "url", "only this machine can use a loopback address; give the public https one")
	l.warnIf(!l.TLS.On() && !oauth.IsLoopback(listenHost), "listen", "plain http is served beyond this machine; listen on loopback, or let only the proxy reach the port")
	l.warnIf(proxied && len(l.Network.Proxies) == 0, "network.trusted_proxies", "all callers share the proxy's address in limits and audit events; list the proxy")
	for _, p := range l.Network.Proxies {
		l.warnIf(vast(p), "network.trusted_proxies", "any caller in %s can choose its own address; list only the proxies", p)
	}
	for _, entry := range l.Network.AllowPrivate {
		p, err := netip.ParsePrefix(entry)
		l.warnIf(err == nil && p.Addr().BitLen()-p.Bits() > 8, "network.allow_private", "anybody can make Usher send requests into %s; list single hosts", entry)
	}
	l.warnIf(!l.RateLimits.Enabled, "rate_limits.enabled", "nothing slows password guessing or floods; turn the limits on")
}

// vast reports whether p is more than a private network or a CDN's range.
func vast(p netip.Prefix) bool { return p.Bits() < 8 && !p.Addr().IsPrivate() }

func (l *checklist) storage() {
	postgres := strings.HasPrefix(l.Database, "postgres://") || strings.HasPrefix(l.Database, "postgresql://")
	l.warnIf(l.MasterKey == nil && postgres, "USHER_MASTER_KEY", "Usher does not start on PostgreSQL without it; make one with `openssl rand -base64 32`")
	l.warnIf(l.MasterKey == nil && !postgres, "USHER_MASTER_KEY", "the key lies in the data folder, so a copy of that folder can sign tokens; keep it elsewhere, and set USHER_MASTER_KEY_FILE")
	if u, err := url.Parse(l.Database); postgres && err == nil {
		host := cmp.Or(u.Query().Get("host"), u.Hostname(), os.Getenv("PGHOST"))
		remote := host != "" && host[0] != '/' && !oauth.IsLoopback(host)
		l.warnIf(remote && cmp.Or(u.Query().Get("sslmode"), os.Getenv("PGSSLMODE")) != "verify-full", "database", "the server's certificate is not checked; add sslmode=verify-full")
	}
}

func (l *checklist) access() {
	for _, name := range l.ServerNames() {
		s, key := l.Servers[name], "servers."+name
		l.warnIf(s.Demo, key, "this is the sample server; leave --demo out")
		l.warnIf(s.Allow == nil && !s.Demo, key+".allow", "every user may call every tool; add rules")
		l.warnIf(strings.HasPrefix(strings.ToLower(s.Backend), "http:") && !oauth.IsLoopback(hostOf(s.Backend)), key+".backend",
			"calls and identities cross the network in the clear; use https, or a network that only Usher and the backend share")
	}
	for _, name := range slices.Sorted(maps.Keys(l.Providers)) {
		l.warnIf(slices.Contains(l.Providers[name].Allow, "*"), "providers."+name+".allow", "anyone with an account there can sign in; name domains or groups")
		l.warnIf(l.Providers[name].MaxUnconfirmed == 0, "providers."+name+".max_unconfirmed",
			"a user who has left keeps access until the provider gives a clear answer; set a limit such as 24h")
	}
	l.warnIf(l.Registration.InsecureHTTP, "registration.insecure_http", "codes can be sent over plain http; turn it off")
	l.warnIf(!l.Authorize.SendIss, "authorize.send_iss", "clients cannot tell which authorization server answered; turn it on")
}

func (l *checklist) lifetimes() {
	l.warnIf(l.Tokens.AccessTTL > time.Hour, "tokens.access_ttl", "a server that checks JWTs by itself takes a revoked one for that long; use 1h or less")
	l.warnIf(l.Tokens.RefreshGrace > 5*time.Minute, "tokens.refresh_grace", "a stolen refresh token can be reused for that long; use 5m or less")
	l.warnIf(l.Keys.RotateEvery == 0, "keys.rotate_every", "signing keys are replaced only by hand; set a period such as 90d")
	l.warnIf(l.Audit.Retention < 30*day, "audit.retention", "events may be gone before an incident is noticed; keep 30d or more")
}
