package config

import (
	"strings"
	"time"
)

func (k *checker) operations() {
	k.selectors("admins", k.Admins)
	for i, selector := range k.Admins {
		k.need(selector != "*" && !strings.HasPrefix(selector, "client:"), item("admins", i), "must name people, as in group:platform")
	}
	k.need(k.Gateway.MaxOpenRequests > 0 || !k.sources.has("gateway.max_open_requests"), "gateway.max_open_requests",
		"must be at least 1; without it, an account gets half of what the limit on open files allows")
	k.atLeast("audit.retention", k.Audit.Retention, time.Second)
	k.need(k.Metrics.Token == "" || bearerToken.MatchString(k.Metrics.Token), "metrics.token",
		"needs 16 or more ASCII characters without spaces; make one with `openssl rand -hex 32`")
	k.atLeast("keys.publish_for", k.Keys.PublishFor, 0)
	k.need(k.Keys.RotateEvery == 0 || k.Keys.RotateEvery > k.Keys.PublishFor, "keys.rotate_every", "must be longer than keys.publish_for, or 0 to rotate only by hand")
}
