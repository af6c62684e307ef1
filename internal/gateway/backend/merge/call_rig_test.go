package merge

import (
	"context"
	"encoding/json"
	"io"
	"log/slog"
	"net/http"
	"reflect"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/usher-mcp/usher/internal/gateway/backend"
	"github.com/usher-mcp/usher/internal/mcpwire"
	"github.com/usher-mcp/usher/internal/policy"
)

const (
	older  = mcpwire.LastWithSessions
	modern = mcpwire.Modern
)

// cannedReply is what a cannedMember replies. A body that begins with a brace is JSON, and any other a stream.
// $ID and $TOKEN in it stand for those of the latest request.
type cannedReply struct {
	status int // 0 means 200
	body   string
	err    error
}

// cannedMember gives its replies in turn, and accepts every notification and response.
type cannedMember struct {
	backend.Member
	names      policy.Member
	definition string

	mu        sync.Mutex
	replies   []cannedReply
	received  []*backend.MemberRequest
	id, token string
}

func (m *cannedMember) Names() *policy.Member          { return &m.names }
func (m *cannedMember) Info() backend.Info             { return backend.Info{} }
func (m *cannedMember) NeedsConsent() bool             { return false }
func (m *cannedMember) Version(context.Context) string { return "" }

func (m *cannedMember) Definition(context.Context, string) []byte {
	if m.definition == "" {
		return nil
	}
	return []byte(m.definition)
}

func (m *cannedMember) Send(_ context.Context, r *backend.MemberRequest) (*http.Response, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.received = append(m.received, r)
	head := mcpwire.HeadOf(r.Body)
	if head.IsRequest() {
		m.id = string(head.ID)
		m.token = string(mcpwire.Member(r.Body, mcpwire.PathOfferedProgressToken...))
	} else if r.Method != http.MethodGet {
		return accepted(), nil
	}
	if len(m.replies) == 0 {
		return emptyReply(http.StatusBadGateway), nil
	}
	canned := m.replies[0]
	m.replies = m.replies[1:]
	if canned.err != nil {
		return nil, canned.err
	}
	body := strings.NewReplacer("$ID", m.id, "$TOKEN", m.token).Replace(canned.body)
	reply := unsizedReply(typeEvents, strings.NewReader(body))
	if strings.HasPrefix(body, "{") {
		reply = jsonReply(http.StatusOK, []byte(body))
	}
	reply.StatusCode = max(canned.status, http.StatusOK)
	return reply, nil
}

func (m *cannedMember) bodies() (bodies []string) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, r := range m.received {
		bodies = append(bodies, string(r.Body))
	}
	return bodies
}

// callRig is a client's session in which the members a and b are open.
type callRig struct {
	t       *testing.T
	session *session
	a, b    *cannedMember
}

func findIn(members backend.Members, kind policy.Kind, name string) (backend.Member, string) {
	for _, m := range members.All() {
		if own, ok := m.Names().OwnName(kind, name); ok {
			return m, own
		}
	}
	return nil, ""
}

func (r *callRig) Find(kind policy.Kind, name string) (backend.Member, string) {
	return findIn(r, kind, name)
}

func (r *callRig) All() []backend.Member      { return []backend.Member{r.a, r.b} }
func (r *callRig) Reserve(int) (func(), bool) { return func() {}, true }

// newCallRig has the member a give these replies.
func newCallRig(t *testing.T, clientRevision, memberRevision string, replies ...cannedReply) *callRig {
	t.Helper()
	server := &policy.Server{}
	r := &callRig{
		t: t,
		a: &cannedMember{names: policy.Member{Prefix: "a", Server: server}, replies: replies},
		b: &cannedMember{names: policy.Member{Prefix: "b", Server: server}},
	}
	merge := New(Config{Settings: usualSettings, Log: slog.New(slog.DiscardHandler)})
	t.Cleanup(merge.Close)
	var key sessionKey
	if clientRevision != modern {
		key.handle = newHandle(mcpwire.Handshake{Revision: clientRevision, Capabilities: []byte("{}")})
	}
	var err error
	r.session, err = newSession(&request{Request: &backend.Request{}, merge: merge}, key)
	if err != nil {
		t.Fatal(err)
	}
	r.session.members = r
	for _, prefix := range []string{"a", "b"} {
		c := &connection{Tag: "tag" + prefix, Revision: memberRevision, Declared: knownCapabilities}
		if memberRevision != modern {
			c.Session = "session"
		}
		r.session.local[prefix] = c
	}
	return r
}

// open sends the message with these members, besides jsonrpc. headers are pairs of name and value.
func (r *callRig) open(members string, headers ...string) (*http.Response, error) {
	r.t.Helper()
	body := []byte(rpc(members))
	call, refusal := mcpwire.Read(body)
	if refusal != nil {
		r.t.Fatal(refusal)
	}
	sent := &backend.Request{Method: http.MethodPost, Header: http.Header{}, Body: body, Call: call, Members: r}
	for pair := range slices.Chunk(headers, 2) {
		sent.Header.Set(pair[0], pair[1])
	}
	ctx, cancel := context.WithCancelCause(r.t.Context())
	sent.Cancel = cancel
	s := r.session
	in := &request{Request: sent, ctx: ctx, merge: s.merge, modern: s.isModern(), session: s}
	if in.modern {
		return in.dispatchModern()
	}
	return in.dispatchInSession()
}

// send is open for a reply that is read to its end. It returns the messages that a client would find in it.
func (r *callRig) send(members string, headers ...string) (status int, messages []string) {
	r.t.Helper()
	reply, err := r.open(members, headers...)
	if err != nil {
		r.t.Fatal(err)
	}
	defer func() { _ = reply.Body.Close() }()
	body, err := io.ReadAll(reply.Body)
	if err != nil {
		r.t.Fatal(err)
	}
	if !mcpwire.IsEventStream(reply.Header) {
		return reply.StatusCode, []string{string(body)}
	}
	if mcpwire.HasEventID(body) {
		r.t.Errorf("an event id has reached the client: %.500s", body)
	}
	for raw := range strings.SplitAfterSeq(string(body), "\n\n") {
		if event := mcpwire.ParseEvent([]byte(raw)); event.Name == mcpwire.EventMessage {
			messages = append(messages, string(event.Data))
		}
	}
	return reply.StatusCode, messages
}

func rpc(members string) string { return `{"jsonrpc":"2.0",` + members + `}` }

// asEvents returns a stream of the messages with these members.
func asEvents(messages ...string) (stream string) {
	for _, members := range messages {
		stream += "data: " + strings.Join(strings.Fields(rpc(members)), " ") + "\n\n"
	}
	return stream
}

// wantMessages compares JSON. Each of want is the members of one message.
func wantMessages(t *testing.T, got []string, want ...string) {
	t.Helper()
	isSame := func(message, members string) bool {
		var a, b any
		return json.Unmarshal([]byte(message), &a) == nil && json.Unmarshal([]byte(rpc(members)), &b) == nil &&
			reflect.DeepEqual(a, b)
	}
	if !slices.EqualFunc(got, want, isSame) {
		t.Errorf("got\n%.2000s\nwant\n%.2000s", strings.Join(got, "\n"), strings.Join(want, "\n"))
	}
}
