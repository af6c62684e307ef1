package protocol

import (
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
)

func TestWithdrawingADocumentEndsItsAccessTokens(t *testing.T) {
	t.Parallel()
	p := newPublisher(t)
	s := start(t, rig.Options{YAML: p.settings()})
	c := s.Client(t, p.publish(t, nil, uncached...), "")
	tokens := s.login(c, nil)
	rig.Ping(t, s.MCP, tokens.Access).Want(200)

	p.serve(c.ID, 410, "")
	s.wantUnidentified(c.ID, "withdrawn")
	rig.Ping(t, s.MCP, tokens.Access).Want(401)
	s.WantEvent(t, rig.Event{Type: "client_changed", Client: c.ID})

	p.serve(c.ID, 200, document(t, c.ID, nil))
	s.Restart() // which forgets the failure
	rig.Ping(t, s.MCP, c.Refresh(tokens.Refresh, nil).Tokens().Access).Want(200)
}

// A restart brings the next check forward.
func TestAWithdrawalIsNoticedThoughTheClientOnlyCallsTools(t *testing.T) {
	t.Parallel()
	p := newPublisher(t)
	s := start(t, rig.Options{YAML: p.settings()})
	gone, down := s.Client(t, p.publish(t, nil), ""), s.Client(t, p.publish(t, nil), "")
	goneToken, downToken := s.login(gone, nil).Access, s.login(down, nil).Access
	ends := func(token string) {
		t.Helper()
		s.Restart()
		rig.Eventually(t, "the token to end", func() bool { return rig.Ping(t, s.MCP, token).Status == 401 })
	}

	p.serve(gone.ID, 404, "")
	p.serve(down.ID, 503, "")
	ends(goneToken)
	s.WantEvent(t, rig.Event{Type: "client_metadata_fetch_failed", Client: down.ID})
	rig.Ping(t, s.MCP, downToken).Want(200)

	s.YAML += "client_metadata: {enabled: false}\n"
	ends(downToken)
}
