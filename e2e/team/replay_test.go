package team_test

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/usher-mcp/usher/e2e/rig"
)

// sharedEvents keeps events as the Python SDK does: those of all sessions in one store,
// under the id of their request, or under one name for every GET stream.
type sharedEvents struct {
	mu     sync.Mutex
	events []struct{ stream, message string }
}

func (s *sharedEvents) send(w http.ResponseWriter, stream, message string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.events = append(s.events, struct{ stream, message string }{stream, message})
	w.Header().Set("Content-Type", "text/event-stream")
	_, _ = fmt.Fprintf(w, "id: %d\ndata: %s\n\n", len(s.events), message)
}

func (s *sharedEvents) replay(w http.ResponseWriter, after int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	w.Header().Set("Content-Type", "text/event-stream")
	for i, event := range s.events {
		if i >= after && event.stream == s.events[after-1].stream {
			_, _ = fmt.Fprintf(w, "id: %d\ndata: %s\n\n", i+1, event.message)
		}
	}
}

// backend answers each call, and greets each GET stream, with the user's name.
func (s *sharedEvents) backend(t *testing.T) *rig.Backend {
	answer := func(w http.ResponseWriter, r *http.Request, m request) {
		user := r.Header.Get("X-Forwarded-User")
		w.Header().Set("Mcp-Session-Id", "session-of-"+user)
		stream := strings.Trim(string(m.ID), `"`)
		s.send(w, stream, "")
		s.send(w, stream, m.answer(`{"content":[{"type":"text","text":"for `+user+`"}]}`))
	}
	listen := func(w http.ResponseWriter, r *http.Request, _ request) {
		if after, err := strconv.Atoi(r.Header.Get("Last-Event-ID")); err == nil {
			s.replay(w, after)
			return
		}
		user := r.Header.Get("X-Forwarded-User")
		s.send(w, "GET", `{"jsonrpc":"2.0","method":"notifications/message","params":{"data":"for `+user+`"}}`)
	}
	return newBackend(t, handlers{"initialize": answer, "tools/call": answer, "GET": listen})
}

func TestAResumedStreamReplaysNothingOfAnotherSession(t *testing.T) {
	t.Parallel()
	backend := new(sharedEvents).backend(t)
	u, alice, bob := start(t, rig.JSON{"backend": backend.URL})
	alice.initialize(rig.JSON{})
	bob.initialize(rig.JSON{})
	resume := func(m *member, events string) string {
		replayed, _ := io.ReadAll(m.open("", "Last-Event-ID", eventIDs(events)[0]).body)
		return string(replayed)
	}

	const call = `{"jsonrpc":"2.0","id":7,"method":"tools/call","params":{"name":"echo"}}`
	// Bob also gives his requests the name under which the backend files all GET streams.
	u.Restart()
	disguised := []string{
		bob.post(strings.Replace(call, "7", `"GET"`, 1)).Body,
		bob.post(`{"jsonrpc":"2.0","id":"GET","method":"initialize","params":{}}`,
			"Mcp-Session-Id", "", "Mcp-Protocol-Version", "zzz").Body,
	}
	bobsCall := bob.post(call).Body
	known := at(lastMessage(t, "data:"+lastOfUsers(backend)), "id")
	bobsStream := bob.open("").until("for bob")
	wantText(t, alice.post(call).Body, `"id":7,`, "for alice")
	alice.open("").until("for alice")

	replayed := resume(bob, bobsCall)
	wantText(t, replayed, `"id":7,`, "for bob")
	wantNone(t, replayed, "for alice")
	for _, events := range append(disguised, bobsStream) {
		replayed = resume(bob, events)
		wantText(t, replayed, "for bob")
		wantNone(t, replayed, "for alice")
	}

	u.Restart()
	bob.post(`{"jsonrpc":"2.0","method":"notifications/cancelled","params":{"requestId":7}}`).Want(202)
	if got := at(lastMessage(t, "data:"+lastOfUsers(backend)), "params", "requestId"); got != known {
		t.Errorf("the backend knows the call as %v, and was told to cancel %v", known, got)
	}
}

// Without the id it would replay the stream from its start, or refuse once it has dropped old events.
func TestTheGoSDKsSessionStreamIsResumed(t *testing.T) {
	t.Parallel()
	server := mcp.NewServer(&mcp.Implementation{Name: "go", Version: "1"}, nil)
	backend := httptest.NewServer(mcp.NewStreamableHTTPHandler(func(*http.Request) *mcp.Server { return server },
		&mcp.StreamableHTTPOptions{EventStore: mcp.NewMemoryEventStore(nil)}))
	t.Cleanup(backend.Close)
	_, alice, _ := start(t, rig.JSON{"backend": backend.URL})
	alice.initialize(rig.JSON{})
	alice.call("logging/setLevel", rig.JSON{"level": "info"}).Want(200)
	say := func(text string) {
		for session := range server.Sessions() {
			//nolint:staticcheck // the revisions that have sessions have logging too
			_ = session.Log(t.Context(), &mcp.LoggingMessageParams{Level: "info", Data: text})
		}
	}

	first := alice.open("")
	say("before")
	ids := eventIDs(first.until("before"))
	first.hangUp()
	say("meanwhile")
	var resumed *stream
	rig.Eventually(t, "the backend to notice the hang-up", func() bool {
		resumed = alice.open("", "Last-Event-ID", ids[len(ids)-1])
		return resumed.status == http.StatusOK
	})
	wantNone(t, resumed.until("meanwhile"), "before")
}

// lastOfUsers returns the latest body that the backend got from a user.
func lastOfUsers(b *rig.Backend) string {
	bodies := strings.TrimSpace(received(b))
	return bodies[strings.LastIndex(bodies, "\n")+1:]
}
