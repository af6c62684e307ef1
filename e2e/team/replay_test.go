package team_test

import (
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"testing"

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
		s.send(w, string(m.ID), "")
		s.send(w, string(m.ID), m.answer(`{"content":[{"type":"text","text":"for `+user+`"}]}`))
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
	_, alice, bob := start(t, rig.JSON{"backend": backend.URL})
	alice.initialize(rig.JSON{})
	bob.initialize(rig.JSON{})
	resume := func(m *member, events string) string {
		replayed, _ := io.ReadAll(m.open("", "Last-Event-ID", eventIDs(events)[0]).body)
		return string(replayed)
	}

	const call = `{"jsonrpc":"2.0","id":7,"method":"tools/call","params":{"name":"echo"}}`
	bobsCall := bob.post(call).Body
	known := at(lastMessage(t, "data:"+lastOfUsers(backend)), "id")
	bobsStream := bob.open("").until("for bob")
	wantText(t, alice.post(call).Body, `"id":7,`, "for alice")
	alice.open("").until("for alice")

	replayed := resume(bob, bobsCall)
	wantText(t, replayed, `"id":7,`, "for bob")
	wantNone(t, replayed, "for alice")
	replayed = resume(bob, bobsStream)
	wantText(t, replayed, "for bob")
	wantNone(t, replayed, "for alice")

	bob.post(`{"jsonrpc":"2.0","method":"notifications/cancelled","params":{"requestId":7}}`).Want(202)
	if got := at(lastMessage(t, "data:"+lastOfUsers(backend)), "params", "requestId"); got != known {
		t.Errorf("the backend knows the call as %v, and was told to cancel %v", known, got)
	}
}

// lastOfUsers returns the latest body that the backend got from a user.
func lastOfUsers(b *rig.Backend) string {
	bodies := strings.TrimSpace(received(b))
	return bodies[strings.LastIndex(bodies, "\n")+1:]
}
