package config

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/store/dsn"
)

// Warning is a setting that is valid, but weak in production.
type Warning struct {
	Setting string `json:"setting"`
	Message string `json:"message"` // what is weak, and what to do; never a secret
}

// checklist collects warnings. It has one method for each part of the production checklist.
type checklist struct {
	*Config
	warnings []Warning
}

func (l *checklist) warnIf(weak bool, key, format string, args ...any) {
	if weak {
		l.warnings = append(l.warnings, Warning{Setting: key, Message: fmt.Sprintf(format, args...)})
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

// certificateFaults returns the fault of certificate files that cannot be used, if they have one.
func (c *Config) certificateFaults() Faults {
	if c.TLS.ACME { // checkTLS refuses files beside it
		return nil
	}
	l := &checklist{Config: c}
	fault, ok := errors.AsType[Fault](l.certificate())
	if !ok {
		return nil
	}
	return Faults{fault}
}

func (l *checklist) certificate() error {
	if l.TLS.CertFile == "" {
		return nil
	}
	pair, err := tls.LoadX509KeyPair(l.TLS.CertFile, l.TLS.KeyFile)
	if err != nil {
		return l.Errorf("tls.cert_file", "cannot be used with tls.key_file: %v", err)
	}
	leaf := pair.Leaf
	l.warnIf(leaf.VerifyHostname(l.Host()) != nil, "tls.cert_file",
		"the certificate is not for %s; get one that is", l.Host())
	lifetime := leaf.NotAfter.Sub(leaf.NotBefore)
	expiresSoon := time.Until(leaf.NotAfter) < min(14*day, lifetime/4)
	l.warnIf(expiresSoon, "tls.cert_file", "the certificate ends on %s; renew it", leaf.NotAfter.Format(time.DateOnly))
	return nil
}

func (l *checklist) network() {
	l.warnIf(oauth.IsLoopback(l.Host()), "url",
		"only this machine can use a loopback address; give the public https one")
	listenHost, _, _ := net.SplitHostPort(l.Listen)
	l.warnIf(!l.TLS.On() && !oauth.IsLoopback(listenHost), "listen",
		"plain http is served beyond this machine; listen on loopback, or let only the proxy reach the port")
	behindProxy := strings.HasPrefix(l.URL, "https:") && !l.TLS.On()
	l.warnIf(behindProxy && len(l.Network.Proxies) == 0, "network.trusted_proxies",
		"all callers share the proxy's address in limits and audit events; list the proxy")
	for _, prefix := range l.Network.Proxies {
		l.warnIf(isTooWideForProxies(prefix), "network.trusted_proxies",
			"any caller in %s can choose its own address; list only the proxies", prefix)
	}
	for _, entry := range l.Network.AllowPrivate {
		l.warnIf(isWideCIDR(entry), "network.allow_private",
			"anybody can make Usher send requests into %s; list single hosts", entry)
	}
	l.warnIf(!l.RateLimits.Enabled, "rate_limits.enabled",
		"nothing slows password guessing or floods; turn the limits on")
}

// isTooWideForProxies reports whether prefix is more than a private network or a CDN's range.
func isTooWideForProxies(prefix netip.Prefix) bool {
	return prefix.Bits() < 8 && !prefix.Addr().IsPrivate()
}

// isWideCIDR reports whether entry is a CIDR of more than 256 addresses.
func isWideCIDR(entry string) bool {
	prefix, err := netip.ParsePrefix(entry)
	if err != nil {
		return false
	}
	hostBits := prefix.Addr().BitLen() - prefix.Bits()
	return hostBits > 8
}

func (l *checklist) storage() {
	if !dsn.IsPostgres(l.Database) {
		l.warnIf(l.MasterKey == nil, "USHER_MASTER_KEY",
			"the key lies in the data folder, so a copy of that folder can sign tokens; "+
				"keep it elsewhere, and set USHER_MASTER_KEY_FILE")
		return
	}
	l.warnIf(l.MasterKey == nil, "USHER_MASTER_KEY",
		"Usher does not start on PostgreSQL without it; make one with `openssl rand -base64 32`")
	parameters := dsn.Parameters(l.Database)
	host := cmp.Or(parameters["host"], os.Getenv("PGHOST"))
	isUnixSocket := host == "" || strings.HasPrefix(host, "/")
	isRemote := !isUnixSocket && !oauth.IsLoopback(host)
	sslMode := cmp.Or(parameters["sslmode"], os.Getenv("PGSSLMODE"))
	l.warnIf(isRemote && sslMode != "verify-full", "database",
		"the server's certificate is not checked; add sslmode=verify-full")
}

func (l *checklist) access() {
	for _, name := range l.ServerNames() {
		s := l.Servers[name]
		key := "servers." + name
		l.warnIf(s.Demo, key, "this is the sample server; leave --demo out")
		l.warnIf(s.Allow == nil && !s.Demo && !s.IsMerge(), key+".allow", "every user may call every tool; add rules")
		isPlainHTTP := strings.HasPrefix(strings.ToLower(s.Backend), "http:")
		l.warnIf(isPlainHTTP && !oauth.IsLoopback(hostOf(s.Backend)), key+".backend",
			"calls and identities cross the network in the clear; "+
				"use https, or a network that only Usher and the backend share")
	}
	for _, name := range slices.Sorted(maps.Keys(l.Providers)) {
		p := l.Providers[name]
		key := "providers." + name
		l.warnIf(slices.Contains(p.Allow, "*"), key+".allow",
			"anyone with an account there can sign in; name domains or groups")
		l.warnIf(p.MaxUnconfirmed == 0, key+".max_unconfirmed",
			"a user who has left keeps access until the provider gives a clear answer; set a limit such as 24h")
	}
	l.warnIf(l.Registration.InsecureHTTP, "registration.insecure_http",
		"codes can be sent over plain http; turn it off")
	l.warnIf(!l.Authorize.SendIss, "authorize.send_iss",
		"clients cannot tell which authorization server answered; turn it on")
}

func (l *checklist) lifetimes() {
	l.warnIf(l.Tokens.AccessTTL > time.Hour, "tokens.access_ttl",
		"a server that checks JWTs by itself takes a revoked one for that long; use 1h or less")
	l.warnIf(l.Tokens.RefreshGrace > 5*time.Minute, "tokens.refresh_grace",
		"a stolen refresh token can be reused for that long; use 5m or less")
	l.warnIf(l.Keys.RotateEvery == 0, "keys.rotate_every",
		"signing keys are replaced only by hand; set a period such as 90d")
	l.warnIf(l.Audit.Retention < 30*day, "audit.retention",
		"events may be gone before an incident is noticed; keep 30d or more")
}
