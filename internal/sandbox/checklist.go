package sandbox

import (
	"net/netip"
	"net/url"
	"regexp"
	"strings"

	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/oauth"
)

// warnings returns the lines of the production checklist.
func (p *policy) warnings() []config.Warning {
	var warnings []config.Warning
	for _, s := range p.servers {
		r := p.report(s)
		if r.Danger != "" {
			warnings = append(warnings, config.Warning{Setting: r.Setting(), Message: "DANGER: " + r.Danger})
		}
		for _, message := range r.Warnings {
			warnings = append(warnings, config.Warning{Setting: r.Setting(), Message: message})
		}
	}
	if len(p.servers) == 0 {
		return warnings
	}
	for _, name := range p.cfg.ServerNames() {
		s := p.cfg.Servers[name]
		if isLocal(s.Backend) && !hasKey(s.Headers) && !s.UserAuth.IsSet() {
			warnings = append(warnings, config.Warning{
				Setting: "servers." + name + ".backend",
				Message: "it is on loopback, and no sandbox closes the network, " +
					"so a command's process can call it directly, as any user and past every rule; " +
					"make the backend require a key, and give that under headers",
			})
		}
	}
	return warnings
}

// isLocal reports whether a backend's URL names this machine.
func isLocal(backend string) bool {
	u, err := url.Parse(backend)
	if err != nil {
		return false
	}
	host := strings.TrimSuffix(strings.ToLower(u.Hostname()), ".")
	address, err := netip.ParseAddr(host)
	if err == nil {
		return address.Unmap().IsLoopback() || address.IsUnspecified()
	}
	return oauth.IsLoopback(host) || strings.HasSuffix(host, ".localhost")
}

// keyHeader matches the names of the headers in which a backend is likely to expect a credential.
var keyHeader = regexp.MustCompile(`(?i)(^|[-_])(auth|authorization|apikey|key|token|secret|password)$`)

// hasKey reports whether one of headers seems to carry a credential.
func hasKey(headers map[string]string) bool {
	for name := range headers {
		if keyHeader.MatchString(name) && !strings.EqualFold(name, "Idempotency-Key") {
			return true
		}
	}
	return false
}
