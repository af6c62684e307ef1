package protocol

import (
	"net/url"
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
)

func TestSharedRefreshTokenYieldsTheCurrentOne(t *testing.T) {
	t.Parallel()
	s := start(t, rig.Options{})
	c, first := s.client, s.login(s.client, nil)
	s.Register(t, nil).Refresh(first.Refresh, nil).WantError(400, "invalid_grant")
	c.Refresh(first.Refresh[:len(first.Refresh)-8]+"AAAAAAAA", nil).WantError(400, "invalid_grant")
	replies := together(func() *rig.Response { return c.Refresh(first.Refresh, nil) })
	current := replies[0].Tokens().Refresh
	equal(t, "rotated", current != first.Refresh, true)
	for _, res := range replies {
		equal(t, "successor", res.Tokens().Refresh, current)
		rig.Initialize(t, s.MCP, res.Tokens().Access).Want(200)
	}
	s.WantEvent(t, rig.Event{Type: "token_reuse_detected", Detail: "within the grace window"})
	for range 3 {
		current = c.Refresh(current, nil).Tokens().Refresh
	}
	equal(t, "generations later", c.Refresh(first.Refresh, nil).Tokens().Refresh, current)
	rig.Initialize(t, s.MCP, first.Access).Want(200)
}

func TestLateReuseRevokesThatGrantOnly(t *testing.T) {
	t.Parallel()
	s := start(t, rig.Options{YAML: "tokens: {refresh_grace: 1s}"})
	c, first, device := s.client, s.login(s.client, nil), s.login(s.client, nil)
	current := c.Refresh(c.Refresh(first.Refresh, nil).Tokens().Refresh, nil).Tokens()
	// The uses inside the window must not prolong it.
	rig.Eventually(t, "the window to close", func() bool {
		return c.Refresh(first.Refresh, nil).Want(200, 400).Status == 400
	})
	s.WantEvent(t, rig.Event{
		Type:   "token_reuse_detected",
		Detail: "after the grace window",
		Grant:  claim(t, first.Access, "grant_id"),
	})
	c.Refresh(current.Refresh, nil).WantError(400, "invalid_grant")
	rig.Initialize(t, s.MCP, current.Access).Want(401)
	rig.Initialize(t, s.MCP, device.Access).Want(200)
	c.Refresh(device.Refresh, nil).Tokens()
}

func TestCodesAndRefreshTokensExpire(t *testing.T) {
	t.Parallel()
	s := start(t, rig.Options{})
	kept := s.approve(s.client, nil).Code()
	s.YAML = "tokens: {code_ttl: 1s, refresh_idle_ttl: 1s, refresh_grace: 0s}"
	s.Restart()
	code, tokens := s.approve(s.client, nil).Code(), s.client.Exchange(kept, nil).Tokens()
	// A request that would widen is refused without spending anything.
	wider := url.Values{"resource": {s.URL + "/other"}}
	rig.Eventually(t, "both to expire", func() bool {
		return s.client.Exchange(code, wider).JSON()["error"] != "invalid_target" &&
			s.client.Refresh(tokens.Refresh, wider).JSON()["error"] != "invalid_target"
	})
	s.client.Exchange(code, nil).WantError(400, "invalid_grant")
	s.client.Refresh(tokens.Refresh, nil).WantError(400, "invalid_grant")
}
