package protocol

import (
	"fmt"
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
)

func TestLimits(t *testing.T) {
	t.Parallel()
	const slow = "{rate: 0.001, burst: 2}"
	s := start(t, rig.Options{
		YAML: fmt.Sprintf("rate_limits: {failures: %s, sign_in: %[1]s, token: %[1]s, register: %[1]s}", slow),
	})
	c := s.confidential()
	res := rig.PostJSON(t, s.URL+"/register", rig.JSON{"redirect_uris": []string{webRedirect}})
	wantRetry(t, res.WantError(429, "temporarily_unavailable"), 429)
	s.WantEvent(t, rig.Event{Type: "rate_limit_exceeded"})

	for range 2 {
		s.Client(t, "unknown", "wrong").Refresh("x", nil).Want(401)
	}
	for _, id := range []string{"unknown", c.ID} { // the limit does not reveal which clients exist
		wantRetry(t, s.Client(t, id, "wrong").Refresh("x", nil), 429)
	}
	c.Refresh("x", nil).WantError(400, "invalid_grant")
	tokens := c.Refresh(s.login(c, nil).Refresh, nil).Tokens()
	wantRetry(t, c.Refresh(tokens.Refresh, nil), 429)

	stranger := s.Browser(t).Open(s.URL + "/login")
	for range 2 {
		stranger.SignIn(rig.Admin, "wrong-password").Want(401)
	}
	wantRetry(t, stranger.SignIn(rig.Admin, rig.Password).Response, 429)
	s.WantEvent(t, rig.Event{Type: "auth_failure", User: rig.Admin})
	s.browser.Post(s.browser.Open(s.URL + "/").Form("/logout"))
	s.browser.Open(s.URL+"/login").SignIn(rig.Admin, rig.Password).Want(200)
}
