package merge

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"

	"github.com/usher-mcp/usher/internal/gateway/backend"
	"github.com/usher-mcp/usher/internal/mcpwire"
	"github.com/usher-mcp/usher/internal/policy"
)

// sseMember is a member on HTTP+SSE whose stream the test writes.
type sseMember struct {
	backend.Member
	backend.Members
	t         *testing.T
	transport *sseTransport
	stream    *io.PipeWriter
	posted    []string
	onPost    func() *http.Response

	reserved, maxReserved atomic.Int64
}

// withSSEMember runs test, and then checks that every goroutine has ended and all memory is given back.
func withSSEMember(t *testing.T, test func(*testing.T, *sseMember)) {
	synctest.Test(t, func(t *testing.T) {
		m := &sseMember{t: t, onPost: accepted}
		m.maxReserved.Store(2 * maxResultSize)
		ctx, cancel := context.WithCancel(t.Context())
		defer cancel()
		s := &session{ctx: ctx, members: m, merge: &Backend{config: Config{Log: slog.New(slog.DiscardHandler)}}}
		var err error
		m.transport, err = s.dialHTTPSSE(ctx, m)
		if err != nil {
			t.Fatal(err)
		}
		test(t, m)
		m.transport.close()
		synctest.Wait()
		if m.reserved.Load() != 0 {
			t.Errorf("%d bytes are still reserved", m.reserved.Load())
		}
	})
}

func (m *sseMember) Names() *policy.Member { return &policy.Member{Prefix: "old"} }

func (m *sseMember) Reserve(size int) (release func(), ok bool) {
	if m.reserved.Load()+int64(size) > m.maxReserved.Load() {
		return nil, false
	}
	m.reserved.Add(int64(size))
	return func() { m.reserved.Add(-int64(size)) }, true
}

func (m *sseMember) Send(ctx context.Context, r *backend.MemberRequest) (*http.Response, error) {
	if r.Method == http.MethodPost {
		m.posted = append(m.posted, r.Endpoint+" "+string(r.Body))
		return m.onPost(), nil
	}
	in, out := io.Pipe()
	m.stream = out
	context.AfterFunc(ctx, func() { out.CloseWithError(ctx.Err()) })
	body := io.NopCloser(io.MultiReader(strings.NewReader("event: endpoint\ndata: /post\n\n"), in))
	header := http.Header{"Content-Type": {mcpwire.TypeEventStream}}
	return &http.Response{StatusCode: http.StatusOK, Header: header, Body: body}, nil
}

// write returns when the transport has done what it can with the messages.
func (m *sseMember) write(messages ...string) {
	go func() {
		for _, message := range messages {
			_, _ = io.WriteString(m.stream, "data: "+message+"\n\n")
		}
	}()
	synctest.Wait()
}

func (m *sseMember) request(method, body string) *http.Response {
	reply, err := m.transport.send(m.t.Context(), m, &backend.MemberRequest{Method: method, Body: []byte(body)})
	if err != nil {
		m.t.Fatal(err)
	}
	return reply
}

func (m *sseMember) call(id int) *http.Response {
	const call = `{"id":%d,"method":"tools/call","params":{"_meta":{"progressToken":"p%[1]d"}}}`
	return m.request(http.MethodPost, fmt.Sprintf(call, id))
}

// want reads a reply to its end.
func (m *sseMember) want(reply *http.Response, wantErr error, messages ...string) {
	m.t.Helper()
	got, err := io.ReadAll(reply.Body)
	_ = reply.Body.Close()
	want := ""
	for _, message := range messages {
		want += "data: " + message + "\n\n"
	}
	if !errors.Is(err, wantErr) || string(got) != want {
		m.t.Errorf("got %.300q, %v; want %.300q, %v", got, err, want, wantErr)
	}
}

// sseResponse has its id last.
func sseResponse(id, size int) string {
	return fmt.Sprintf(`{"result":{"text":"%s"},"jsonrpc":"2.0","id":%d}`, strings.Repeat("x", size), id)
}

const (
	sseSampling = `{"id":1,"method":"sampling/createMessage"}`
	sseLog      = `{"method":"notifications/message"}`
	sseChanged  = `{"method":"notifications/tools/list_changed"}`
	sseProgress = `{"method":"notifications/progress","params":{"progressToken":"p1"}}`
)

func TestWhereTheMessagesOfHTTPSSEGo(t *testing.T) {
	withSSEMember(t, func(_ *testing.T, m *sseMember) {
		m.write(sseChanged, `{"cut`, `text`, sseResponse(9, 0))
		first := m.call(1)
		second := m.call(2)
		m.write(sseSampling, sseProgress)
		listener := m.request(http.MethodGet, "")
		m.write(sseLog, sseResponse(2, 0), sseSampling, sseLog, sseChanged, sseResponse(1, 0))
		m.want(first, nil, sseChanged, sseProgress, sseSampling, sseLog, sseResponse(1, 0))
		m.want(second, nil, sseSampling, sseResponse(2, 0))

		_ = m.request(http.MethodGet, "").Body.Close()
		m.want(listener, nil, sseLog, sseChanged)
	})
}

func TestTheEndOfAStreamOfHTTPSSE(t *testing.T) {
	withSSEMember(t, func(t *testing.T, m *sseMember) {
		call := m.call(1)
		listener := m.request(http.MethodGet, "")
		m.write(sseProgress)
		_ = m.stream.Close()
		m.want(call, errSSEEnded, sseProgress)
		m.want(listener, nil)
		later := []*http.Response{m.call(2), m.request(http.MethodGet, ""), m.request(http.MethodPost, sseChanged)}
		for i, reply := range later {
			if reply.StatusCode != http.StatusNotFound || len(m.posted) != 1 {
				t.Errorf("request %d got %d, and the member %q", i, reply.StatusCode, m.posted)
			}
		}
	})
}

func TestCallsOverHTTPSSEThatGetNoResponse(t *testing.T) {
	withSSEMember(t, func(t *testing.T, m *sseMember) {
		cancelled := m.call(1)
		if again := m.call(1); again.StatusCode != http.StatusBadRequest {
			t.Errorf("an id in use got %d", again.StatusCode)
		}
		m.request(http.MethodPost, string(mcpwire.Cancellation([]byte("1")).Bytes()))
		m.want(cancelled, nil)

		m.write(sseSampling)
		m.onPost = func() *http.Response { return jsonReply(http.StatusOK, []byte(sseResponse(2, 0))) }
		if got, _ := io.ReadAll(m.call(2).Body); string(got) != sseResponse(2, 0) {
			t.Errorf("the gateway's answer has become %s", got)
		}
		m.onPost = func() *http.Response { return emptyReply(http.StatusBadRequest) }
		if refused := m.call(3); refused.StatusCode != http.StatusBadRequest {
			t.Errorf("a refusal has the status %d", refused.StatusCode)
		}
		listener := m.request(http.MethodGet, "")
		m.transport.close()
		m.want(listener, nil, sseSampling)
	})
}

func TestAReaderThatStallsCostsAMemberOnHTTPSSELittle(t *testing.T) {
	withSSEMember(t, func(t *testing.T, m *sseMember) {
		stalled := m.call(1)
		for range 2 * maxSSEQueued / sseEventCost {
			m.write(sseProgress)
		}
		if reserved := m.reserved.Load(); reserved < maxSSEQueued/2 || reserved > maxSSEQueued {
			t.Errorf("%d bytes are reserved", reserved)
		}
		m.write(sseSampling, `{"id":2,"method":"ping"}`)
		answers := strings.Join(m.posted[1:], "\n")
		if !strings.Contains(answers, `"id":1,"error"`) || !strings.Contains(answers, `"id":2,"result"`) {
			t.Errorf("the member's requests got %s", answers)
		}

		other := m.call(2)
		m.write(sseResponse(1, 0), sseResponse(2, 0))
		m.want(other, nil, sseResponse(2, 0))
		if got, _ := io.ReadAll(stalled.Body); !strings.HasSuffix(string(got), sseResponse(1, 0)+"\n\n") {
			t.Error("the stalled call has lost its response")
		}
	})
}

func TestLargeResponsesOverHTTPSSE(t *testing.T) {
	const large = 2 * sseStreamedFrom
	for name, test := range map[string]func(*testing.T, *sseMember){
		"one for the only call is streamed": func(_ *testing.T, m *sseMember) {
			m.maxReserved.Store(0)
			call := m.call(1)
			m.write(sseResponse(1, large))
			m.want(call, nil, sseResponse(1, large))
		},
		"one of two is held": func(_ *testing.T, m *sseMember) {
			first, second := m.call(1), m.call(2)
			m.write(sseResponse(2, large), sseResponse(1, 0))
			m.want(first, nil, sseResponse(1, 0))
			m.want(second, nil, sseResponse(2, large))
		},
		"one that cannot be held fails alone": func(t *testing.T, m *sseMember) {
			m.maxReserved.Store(sseStreamedFrom)
			first, second := m.call(1), m.call(2)
			m.write(sseResponse(2, large), sseResponse(1, 0))
			m.want(first, nil, sseResponse(1, 0))
			if got, _ := io.ReadAll(second.Body); !strings.Contains(string(got), "too large") {
				t.Errorf("got %.300s", got)
			}
		},
		"a late one is not taken for the next call's": func(_ *testing.T, m *sseMember) {
			_ = m.call(1).Body.Close()
			call := m.call(2)
			m.write(sseResponse(1, large), sseResponse(2, 0))
			m.want(call, nil, sseResponse(2, 0))
		},
		"a stray one never arrives whole": func(t *testing.T, m *sseMember) {
			call := m.call(1)
			m.write(sseResponse(9, large))
			if _, err := io.ReadAll(call.Body); !errors.Is(err, errOtherResponse) {
				t.Errorf("got %v", err)
			}
			_ = call.Body.Close()
		},
		"a hang-up frees the stream": func(_ *testing.T, m *sseMember) {
			first := m.call(1)
			m.write(sseResponse(1, large), sseResponse(2, 0))
			second := m.call(2)
			_, _ = io.CopyN(io.Discard, first.Body, 100)
			_ = first.Body.Close()
			m.want(second, nil, sseResponse(2, 0))
		},
		"one may come before its POST is accepted": func(_ *testing.T, m *sseMember) {
			m.onPost = func() *http.Response {
				_, _ = io.WriteString(m.stream, "data: "+sseResponse(1, large)+"\n\n")
				return accepted()
			}
			m.want(m.call(1), nil, sseResponse(1, large))
		},
	} {
		t.Run(name, func(t *testing.T) { withSSEMember(t, test) })
	}
}
