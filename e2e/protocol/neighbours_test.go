package protocol

import (
	"net/url"
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
)

func TestANeighboursJunkHidesNoRefusalThatAClientActsOn(t *testing.T) {
	t.Parallel()
	s := start(t, rig.Options{YAML: "rate_limits: {failures: {rate: 0.001, burst: 2}}"})
	revoked := s.login(s.client, nil)
	s.client.Revoke(revoked.Refresh).Want(200)
	brief := s.AddClient(t, "brief", "--redirect-uri", rig.Redirect, "--resource", s.MCP, "--access-ttl", "1s")
	expired := s.login(brief, nil).Access
	deleted := s.confidential()
	s.Run("client", "delete", deleted.ID).OK()

	for range 3 {
		rig.Ping(t, s.MCP, "junk")
		s.Client(t, "unknown", "junk").Refresh("junk", nil)
		s.client.Refresh("junk", nil)
	}
	wantRetry(t, rig.Ping(t, s.MCP, "junk"), 429)
	wantRetry(t, s.client.Refresh("junk", nil), 429)

	rig.Eventually(t, "the token to expire", func() bool { return rig.Ping(t, s.MCP, expired).Status != 200 })
	for _, token := range []string{expired, revoked.Access} {
		contains(t, rig.Ping(t, s.MCP, token).Want(401).Header.Get("WWW-Authenticate"), "resource_metadata=")
		rig.Get(t, s.URL+"/oauth/userinfo", "Authorization", "Bearer "+token).Want(401)
	}
	deleted.Refresh(revoked.Refresh, nil).WantError(401, "invalid_client")
	s.Client(t, "a-public-client-that-has-gone", "").Refresh(revoked.Refresh, nil).WantError(401, "invalid_client")
	s.client.Refresh(revoked.Refresh, nil).WantError(400, "invalid_grant")
	s.client.Post("/oauth/revoke", url.Values{"token": {revoked.Refresh}}).Want(200)
}
