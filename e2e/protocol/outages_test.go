package protocol

import (
	"context"
	"net/http"
	"net/url"
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
)

// The restarts empty the cache, so that only the stored copy can serve.
func TestTheLastGoodDocumentServesUntilItIsWithdrawn(t *testing.T) {
	t.Parallel()
	p := newPublisher(t)
	s := start(t, rig.Options{YAML: p.settings()})
	c := s.Client(t, p.publish(t, nil, uncached...), "")
	tokens := s.login(c, nil)
	answer := func(status int, body string) {
		p.serve(c.ID, status, body, uncached...)
		s.Restart()
	}
	p.serve(c.ID, 403, "")
	tokens = c.Refresh(tokens.Refresh, nil).Tokens()
	s.WantEvent(t, rig.Event{Type: "client_metadata_fetch_failed", Client: c.ID})
	answer(503, "")
	tokens = c.Refresh(tokens.Refresh, nil).Tokens()
	s.login(c, nil)

	answer(410, "")
	c.Refresh(tokens.Refresh, nil).WantError(401, "invalid_client")
	s.wantUnidentified(c.ID, "withdrawn")
	answer(503, "")
	wantRetry(t, c.Refresh(tokens.Refresh, nil), 503)

	answer(200, document(t, c.ID, rig.JSON{"redirect_uris": []string{webRedirect}}))
	tokens = c.Refresh(tokens.Refresh, nil).Tokens()
	p.serve(c.ID, 503, "")
	c.Refresh(tokens.Refresh, nil).Tokens()
	wantPage(t, s.browser.Open(c.AuthorizeURL(nil)), 400)
	s.browser.Open(c.AuthorizeURL(url.Values{"redirect_uri": {webRedirect}})).Want(200)
}

func TestACallerThatLeavesWithdrawsNothing(t *testing.T) {
	t.Parallel()
	p := newPublisher(t)
	s := start(t, rig.Options{YAML: p.settings()})
	c := s.Client(t, p.publish(t, nil, uncached...), "")
	tokens := s.login(c, nil)

	ctx, leave := context.WithCancel(t.Context())
	defer leave()
	p.handle(c.ID, func(_ http.ResponseWriter, r *http.Request) {
		leave()
		<-r.Context().Done()
	})
	if res, err := http.DefaultClient.Do(
		rig.Request(t, http.MethodGet, c.AuthorizeURL(nil), "").WithContext(ctx),
	); err == nil {
		_ = res.Body.Close()
		t.Fatalf("answered with %d while the fetch was under way", res.StatusCode)
	}
	p.serve(c.ID, 503, "")
	s.Restart() // which waits for the abandoned request to end
	c.Refresh(tokens.Refresh, nil).Tokens()
}

func TestAnotherProcessDoesNotBringBackAWithdrawnDocument(t *testing.T) {
	t.Parallel()
	p := newPublisher(t)
	s := start(t, rig.Options{YAML: p.settings()})
	other := s.replica()
	ask := func(u *rig.Usher, id string) *rig.Response { return u.Client(t, id, "").Refresh("x", nil) }

	for _, lifetime := range []string{"no-store", "max-age=3600"} {
		id := p.publish(t, nil, uncached...)
		s.login(s.Client(t, id, ""), nil)
		p.serve(id, 200, document(t, id, nil), "Cache-Control", lifetime)
		ask(other, id).WantError(400, "invalid_grant")
		p.serve(id, 404, "")
		ask(s.Usher, id).WantError(401, "invalid_client")

		p.serve(id, 503, "")
		if res := ask(other, id); lifetime == "no-store" { // a copy that is still fresh may serve
			res.Want(503)
		}
		s.Restart()
		ask(s.Usher, id).Want(503)
	}
}

func TestTheLaterVersionOfADocumentWinsAcrossProcesses(t *testing.T) {
	t.Parallel()
	p := newPublisher(t)
	s := start(t, rig.Options{YAML: p.settings()})
	c := s.Client(t, p.publish(t, nil), "")
	s.login(c, nil)
	p.serve(c.ID, 200, document(t, c.ID, rig.JSON{"redirect_uris": []string{webRedirect}}))
	s.replica().Client(t, c.ID, "").Refresh("x", nil).WantError(400, "invalid_grant")
	wantPage(t, s.browser.Open(c.AuthorizeURL(nil)), 400)
}

// replica starts another process on s's database.
func (s site) replica() *rig.Usher {
	u := rig.New(s.t, s.Options)
	u.Data = s.Data
	u.Restart()
	return u
}
