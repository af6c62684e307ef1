package config

import (
	"net/netip"
	"reflect"

	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/support/safehttp"
)

func (k *checker) cors() {
	for i, raw := range k.CORS.Origins {
		if raw == "*" {
			continue
		}
		if u := k.origin(item("cors.origins", i), raw, `https://app.example.com, or "*" for any`); u != nil {
			k.CORS.Origins[i] = oauth.Origin(u)
		}
	}
}

func (k *checker) network() {
	for name, p := range k.Providers {
		p.StrictHostPin = k.Network.StrictHostPin
		k.Providers[name] = p
	}
	for i, entry := range k.Network.AllowPrivate {
		err := safehttp.CheckAllowed(entry)
		k.need(err == nil, item("network.allow_private", i), "%v", err)
	}
	if k.Network.CAFile != "" {
		_, err := safehttp.New(safehttp.Options{CAFile: k.Network.CAFile})
		k.need(err == nil, "network.ca_file", "%v", err)
	}
	for i, raw := range k.Network.TrustedProxies {
		prefix, err := netip.ParsePrefix(raw)
		if addr, notAddr := netip.ParseAddr(raw); notAddr == nil {
			prefix, err = addr.Unmap().Prefix(addr.Unmap().BitLen())
		}
		k.need(err == nil, item("network.trusted_proxies", i), "%q is not an IP address or a CIDR such as 10.0.0.0/8", raw)
		k.Network.Proxies = append(k.Network.Proxies, prefix.Masked())
	}
}

func (k *checker) rateLimits() {
	const hint = "; to lift the limits, set rate_limits.enabled to false"
	for _, f := range fieldsOf(reflect.ValueOf(k.RateLimits)) {
		if l, ok := f.value.Interface().(Limit); ok {
			k.need(l.Rate > 0, "rate_limits."+f.key+".rate", "must be more than 0"+hint)
			k.need(l.Burst > 0, "rate_limits."+f.key+".burst", "must be at least 1"+hint)
		}
	}
}
