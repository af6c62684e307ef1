package team_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"strings"
	"sync"
	"testing"

	"github.com/usher-mcp/usher/e2e/live"
	"github.com/usher-mcp/usher/e2e/rig"
	"github.com/usher-mcp/usher/internal/testenv"
)

func TestOnlyItsOwnerResumesAStream(t *testing.T) {
	t.Parallel()
	_, alice, _ := start(t, rig.JSON{"backend": live.Start(t, "team-server.js", "stateless").Line()})
	first := eventIDs(alice.call("tools/call", rig.JSON{
		"name":      "echo",
		"arguments": rig.JSON{"message": "salaries"},
	}).Body)[0]
	wantText(t, alice.open("", "Last-Event-ID", first).until(`"result"`), "salaries")

	backend := newBackend(t, nil)
	_, alice, bob := start(t, rig.JSON{"backend": backend.URL})
	id := eventIDs(alice.open("").until("list_changed"))[0]
	for _, c := range []struct {
		who         *member
		sent, wants string
	}{{alice, id, "first"}, {bob, id, ""}, {bob, "first", ""}} {
		c.who.open("", "Last-Event-ID", c.sent).until("list_changed")
		if got := backend.Last(t).Header.Get("Last-Event-ID"); got != c.wants {
			t.Errorf("%s sent %q, and the backend got %q", c.who.client.User, c.sent, got)
		}
	}
}

func TestRequestStateReturnsOnlyWithItsCallerAndCall(t *testing.T) {
	t.Parallel()
	backend := newBackend(t, handlers{"tools/call": func(w http.ResponseWriter, _ *http.Request, m request) {
		if state := m.Params["requestState"]; state != nil {
			send(w, m.answer(fmt.Sprintf(`{"content":[{"type":"text","text":"went on with %s"}]}`, state)))
		} else {
			send(w, m.answer(`{"resultType":"input_required","requestState":"transfer-17"}`))
		}
	}})
	_, alice, bob := start(t, rig.JSON{"backend": backend.URL})
	state := at(alice.call("tools/call", rig.JSON{"name": "echo"}).RPC(), "result", "requestState")
	for name, res := range map[string]*rig.Response{
		"another user": bob.call("tools/call", rig.JSON{"name": "echo", "requestState": state}),
		"a guess":      bob.call("tools/call", rig.JSON{"name": "echo", "requestState": "transfer-17"}),
		"a look-alike": bob.call("tools/call", rig.JSON{"name": "echo", "request_state": "transfer-17"}),
		"another tool": alice.call("tools/call", rig.JSON{"name": "other", "requestState": state}),
	} {
		if at(res.RPC(), "error", "code") != -32602.0 {
			t.Errorf("%s got %s", name, res.Body)
		}
	}
	wantNone(t, received(backend), "transfer-17")
	wantText(t, alice.call("tools/call", rig.JSON{"name": "echo", "requestState": state}).Body,
		"went on with transfer-17")
}

func TestWithoutASessionOnlyWhoWasAskedCanAnswer(t *testing.T) {
	t.Parallel()
	const question = `{"jsonrpc":"2.0","id":0,"method":"elicitation/create","params":{"_meta":{"progressToken":5}}}`
	backend := newBackend(t, handlers{
		"tools/call": func(w http.ResponseWriter, _ *http.Request, _ request) {
			send(w, question, `{"jsonrpc":"2.0","method":"notifications/cancelled","params":{"requestId":0}}`)
		},
		"GET": func(w http.ResponseWriter, _ *http.Request, _ request) {
			send(w, question, `{"jsonrpc":"2.0","method":"notifications/progress","params":{"progressToken":1}}`,
				`{"jsonrpc":"2.0","method":"notifications/tools/list_changed"}`)
		},
	})
	_, alice, bob := start(t, rig.JSON{"backend": backend.URL})
	call := alice.open(`{"jsonrpc":"2.0","id":1,"method":"tools/call","params":{"name":"echo"}}`)
	asked := lastMessage(t, call.until("elicitation/create"))
	if withdrawn := at(lastMessage(t, call.until("cancelled")), "params", "requestId"); withdrawn != asked["id"] {
		t.Errorf("the server asked %v, and withdrew %v", asked["id"], withdrawn)
	}
	answer := func(id any) string {
		return `{"jsonrpc":"2.0","id":` + rig.Text(t, id) + `,"result":{"action":"accept"}}`
	}
	progress := func(token any) string {
		return `{"jsonrpc":"2.0","method":"notifications/progress","params":{"progressToken":` +
			rig.Text(t, token) + `}}`
	}
	token := at(asked, "params", "_meta", "progressToken")
	for _, message := range []string{answer(0), answer(asked["id"]), progress(5), progress(token)} {
		bob.post(message).Want(400)
	}
	wantNone(t, received(backend), "accept", "progress")
	alice.post(answer(asked["id"]))
	alice.post(progress(token))
	wantText(t, received(backend), answer(0), progress(5))

	// A stream outside any session or request could be anybody's.
	wantNone(t, bob.open("").until("list_changed"), "elicitation", "progress")
	bob.initialize(rig.JSON{})
	wantText(t, bob.open("").until("list_changed"), question, "notifications/progress")
}

// sharedTransport answers on the connection that used an id last, as a server does that has one transport for
// all callers.
type sharedTransport struct {
	mu        sync.Mutex
	replies   map[string]chan string
	finish    map[string]chan struct{} // by message
	cancelled chan string              // the messages of the calls that were cancelled
	hungUp    chan string              // the messages of the calls whose connections Usher has closed
	messages  map[string]string        // by id
}

func (s *sharedTransport) call(w http.ResponseWriter, r *http.Request, m request) {
	message, id, reply := at(m.Params, "arguments", "message").(string),
		strings.Trim(string(m.ID), `"`),
		make(chan string, 2)
	s.mu.Lock()
	s.replies[id], s.messages[id] = reply, message
	s.mu.Unlock()
	go func() {
		<-s.finish[message]
		s.mu.Lock()
		defer s.mu.Unlock()
		s.replies[id] <- m.answer(`{"content":"` + message + `"}`)
	}()
	send(w)
	select {
	case answer := <-reply:
		send(w, answer)
	case <-r.Context().Done():
		s.hungUp <- message
	}
}

func (s *sharedTransport) cancel(w http.ResponseWriter, _ *http.Request, m request) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.cancelled <- s.messages[fmt.Sprint(m.Params["requestId"])]
	w.WriteHeader(http.StatusAccepted)
}

func TestEqualRequestIDsOfTwoUsersNeverMeet(t *testing.T) {
	t.Parallel()
	t.Run("one process", func(t *testing.T) {
		s, backend := newSharedTransport(t)
		_, alice, bob := start(t, rig.JSON{"backend": backend})
		s.keepsApart(t, alice, bob)
	})
	t.Run("two replicas", func(t *testing.T) {
		s, backend := newSharedTransport(t)
		options := rig.Options{
			YAML:     "servers: {mcp: {path: /mcp, backend: " + backend + "}}",
			Database: testenv.Postgres(t).NewDatabase(t),
			Env:      []string{"USHER_MASTER_KEY=" + strings.Repeat("k", 43) + "="},
		}
		first := rig.Start(t, options)
		first.AddUser("alice")
		first.AddUser("bob")
		alice, bob := join(t, first, "alice", "Editor"), join(t, first, "bob", "Editor")
		options.Args = []string{"--url", first.URL}
		bob.url = rig.Start(t, options).MCP
		s.keepsApart(t, alice, bob)
	})
}

func newSharedTransport(t *testing.T) (s *sharedTransport, url string) {
	s = &sharedTransport{
		replies: map[string]chan string{}, messages: map[string]string{},
		finish: map[string]chan struct{}{}, cancelled: make(chan string, 1), hungUp: make(chan string, 4),
	}
	for _, message := range []string{"hers", "his", "left behind", "his next"} {
		s.finish[message] = make(chan struct{})
	}
	return s, newBackend(t, handlers{"tools/call": s.call, "notifications/cancelled": s.cancel}).URL
}

func (s *sharedTransport) keepsApart(t *testing.T, alice, bob *member) {
	call := func(m *member, id, message string) *stream {
		return m.open(`{"jsonrpc":"2.0","id":` + id +
			`,"method":"tools/call","params":{"name":"echo","arguments":{"message":"` + message + `"}}}`)
	}
	wantCancelled := func(m *member, id, want string) {
		t.Helper()
		m.post(`{"jsonrpc":"2.0","method":"notifications/cancelled","params":{"requestId":` + id + `}}`).Want(202)
		if got := await(t, "the cancellation", s.cancelled); got != want {
			t.Errorf("%s cancelled %q, want %q", m.client.User, got, want)
		}
	}
	wantReply := func(s *stream, id, message string) {
		t.Helper()
		var want rig.JSON
		_ = json.Unmarshal([]byte(request{ID: []byte(id)}.answer(`{"content":"`+message+`"}`)), &want)
		if got := lastMessage(t, s.until("result")); rig.Text(t, got) != rig.Text(t, want) {
			t.Errorf("got %v, want %v", got, want)
		}
	}

	hers := call(alice, "1", "hers")
	wantCancelled(bob, "1", "")
	his := call(bob, `"1"`, "his")
	wantCancelled(bob, `"1"`, "his")
	wantCancelled(alice, "1", "hers")
	close(s.finish["hers"])
	wantReply(hers, "1", "hers")
	close(s.finish["his"])
	wantReply(his, `"1"`, "his")

	call(alice, "2", "left behind").hangUp()
	// An answer that came before Usher saw her go would end her call, and leave nothing to cancel.
	await(t, "Usher to see her go", s.hungUp)
	alice.call("ping", nil).Want(200)
	next := call(bob, "2", "his next")
	close(s.finish["left behind"])
	wantCancelled(alice, "2", "left behind")
	close(s.finish["his next"])
	wantReply(next, "2", "his next")
}
