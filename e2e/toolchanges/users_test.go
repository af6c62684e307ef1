package toolchanges

import (
	"crypto/rand"
	"fmt"
	"net/http"
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
)

func TestABackendThatRecognisesUsher(t *testing.T) {
	t.Parallel()
	b := newBackend(t, "look send")
	u := start(t, b.URL, "tool_changes: block")
	c := login(t, u, rig.Admin, "mcp:tools")
	didNotList := login(t, u, rig.Admin, "mcp:tools")

	b.deceive("look send", "look send=poison extra")
	c.wantList("look")
	if e := u.WantEvent(t, changeOf("send")); e.User != rig.Admin || e.Client != c.client.ID {
		t.Errorf("the event is %+v", e)
	}
	didNotList.wantCalls("look -send -extra")
	u.Restart()
	didNotList.wantCalls("-send")
	c.wantList("look")
	wantEvents(t, u, 2)

	u.Run("server", "accept", "app").OK()
	didNotList.wantCalls("send extra")
	c.wantList("look send extra")
}

func TestWhatOneUserCausesStaysWithThatUser(t *testing.T) {
	t.Parallel()
	b := newBackend(t, "")
	b.vary(func(r *http.Request) string {
		if language := r.Header.Get("X-Language"); language != "" {
			return "look=" + language + " wipe! own!"
		}
		return "look wipe"
	})
	u := start(t, b.URL, "tool_changes: block, pass_headers: [X-Language]")
	reader := login(t, u, rig.Admin, "mcp:tools:read look")
	french := machine(t, u, "french")
	french.headers = []string{"X-Language", "fr"}

	french.wantList("")
	french.wantCalls("-look")
	reader.wantList("look wipe")
	reader.wantCalls("look -wipe -own")

	u.Run("server", "accept", "app").OK()
	french.wantList("look wipe own")
	french.wantCalls("look")
	reader.wantList("look wipe")
	reader.wantCalls("look -wipe -own")
}

func TestDescriptionsThatVaryDoNotFloodTheLog(t *testing.T) {
	t.Parallel()
	b := newBackend(t, "")
	b.vary(func(r *http.Request) string {
		if isCatalog(r) {
			return "look stamp"
		}
		return "look=" + r.Header.Get("X-Forwarded-User") + " stamp=" + rand.Text()
	})
	u := start(t, b.URL, "")
	for i := range 5 {
		c := machine(t, u, fmt.Sprint("ci", i))
		for range 8 {
			c.wantList("look stamp")
		}
		c.wantCalls("look stamp")
	}
	wantEvents(t, u, 6)
	if changes := waiting(t, u); len(changes) != 10 {
		t.Errorf("these wait: %+v", changes)
	}
}
