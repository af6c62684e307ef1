package safehttp

import (
	"fmt"
	"net/url"
	"strings"

	"golang.org/x/net/publicsuffix"
)

// PinError means that a token endpoint is not where the operator would expect to send a secret.
type PinError struct {
	Endpoint string
	Host     string // the endpoint's; empty if it has none
	Typed    []string
}

func (e *PinError) Error() string {
	return fmt.Sprintf("token_endpoint host mismatch: %q is on host %q, but the configured hosts are [%s]",
		e.Endpoint, e.Host, strings.Join(e.Typed, ", "))
}

// Pin returns a *PinError unless endpoint's host is one of typedHosts or, when not strict, shares its registrable
// domain with one. Addresses and localhost match only exactly. Ports play no part.
func Pin(endpoint string, typedHosts []string, strict bool) error {
	refusal := &PinError{Endpoint: endpoint, Typed: typedHosts}
	u, err := url.Parse(endpoint)
	if err != nil {
		return refusal
	}
	refusal.Host = canonical(u.Hostname())
	if refusal.Host == "" {
		return refusal
	}
	domain := registrable(refusal.Host)
	for _, typed := range typedHosts {
		host := canonical(withoutPort(typed))
		if host == refusal.Host {
			return nil
		}
		if !strict && domain != "" && domain == registrable(host) {
			return nil
		}
	}
	return refusal
}

// withoutPort drops a host's port and brackets. It leaves a bare IPv6 address, with its several colons, as it is.
func withoutPort(host string) string {
	if strings.Count(host, ":") == 1 || strings.HasPrefix(host, "[") {
		return (&url.URL{Host: host}).Hostname()
	}
	return host
}

// registrable returns the domain under which one owner has host, or "" if there is none.
func registrable(host string) string {
	if !hostName.MatchString(host) || strings.HasSuffix(host, ".localhost") {
		return ""
	}
	domain, err := publicsuffix.EffectiveTLDPlusOne(host)
	if err != nil {
		return ""
	}
	return domain
}
