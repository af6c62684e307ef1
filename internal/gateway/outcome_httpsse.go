package gateway

import (
	"errors"
	"io"
	"net/http"
	"slices"
	"sync"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/mcpwire"
)

// Over HTTP+SSE a call's POST is only accepted. Its response comes on the stream that announced the POST's endpoint.
// This file follows it there, if one process serves both.

// maxSSECalls bounds the calls that wait on one stream, since they no longer count as open requests.
const maxSSECalls = 32

// sseCalls is the audited calls that wait for their responses on one stream. Whoever removes a call ends it.
type sseCalls struct {
	set      *inFlightSet
	endpoint string // its key in set.sseStreams; only the stream's own goroutine uses it

	mu      sync.Mutex
	waiting []sseCall // oldest first
	closed  bool
}

type sseCall struct {
	sentCall
	id []byte
}

// mayOpenHTTPSSE reports whether the request is a GET outside any session.
func (x *exchange) mayOpenHTTPSSE() bool {
	return x.HTTP.Method == http.MethodGet && !x.out.inSession && !x.out.resumes
}

// watchHTTPSSE makes the calls that will be sent to the endpoint of this stream learn their outcomes from it.
func (x *exchange) watchHTTPSSE(reply *http.Response) {
	x.inFlight.sseCalls = &sseCalls{set: x.server.inFlight}
	stream := &watchedSSE{ReadCloser: reply.Body}
	stream.watcher.ExpectAll(x.inFlight.sseCalls.noteAnswer)
	reply.Body = stream
}

type watchedSSE struct {
	io.ReadCloser
	watcher mcpwire.AnswerWatcher
}

func (s *watchedSSE) Read(p []byte) (int, error) {
	n, err := s.ReadCloser.Read(p)
	s.watcher.Watch(p[:n])
	if errors.Is(err, io.EOF) {
		s.watcher.End()
	}
	return n, err
}

// noteEndpoint lets the POSTs to a sealed endpoint find the stream r. Only its caller can use that endpoint.
func (r *inFlightRequest) noteEndpoint(sealed string) {
	calls := r.sseCalls
	if calls == nil {
		return
	}
	calls.set.sseStreams.CompareAndDelete(calls.endpoint, calls)
	calls.endpoint = sealed
	calls.set.sseStreams.Store(sealed, calls)
}

// noteSendingOverHTTPSSE is noteSending for that transport. A response may come before its POST has been accepted.
func (x *exchange) noteSendingOverHTTPSSE() {
	found, _ := x.server.inFlight.sseStreams.Load(x.HTTP.URL.Query().Get(endpointParameter))
	calls, ok := found.(*sseCalls)
	if !ok {
		return
	}
	if x.Call.Method == mcpwire.MethodCancelled {
		calls.noteCancellation(mcpwire.Member(x.Body, mcpwire.PathCancelledID...))
		return
	}
	id := x.idAtBackend()
	if x.record.progress == nil || !x.Call.IsRequest() || len(id) > mcpwire.MaxWatchedID {
		return
	}
	added := calls.add(sseCall{sentCall: x.record.sentCall, id: id})
	if added {
		x.record.stream = calls
	}
}

// add gives up on the oldest call if there is no room. That is likely one which was cancelled, and gets no response.
func (s *sseCalls) add(call sseCall) (added bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return false
	}
	if len(s.waiting) == maxSSECalls {
		s.remove(0).end("", "no outcome: too many calls waited on its stream")
	}
	s.waiting = append(s.waiting, call)
	return true
}

// remove needs s.mu.
func (s *sseCalls) remove(i int) *sentCall {
	call := s.waiting[i].sentCall
	s.waiting = slices.Delete(s.waiting, i, i+1)
	return &call
}

// indexOf needs s.mu.
func (s *sseCalls) indexOf(id []byte) int {
	return slices.IndexFunc(s.waiting, func(call sseCall) bool { return mcpwire.SameID(call.id, id) })
}

func (s *sseCalls) noteAnswer(id []byte, answer mcpwire.Answer) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if i := s.indexOf(id); i >= 0 {
		call := s.remove(i)
		call.end(call.outcomeOf(answer))
	}
}

func (s *sseCalls) noteCancellation(id []byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if i := s.indexOf(id); i >= 0 {
		s.waiting[i].noteCancellation()
	}
}

// endCall ends the call with this progress, if it still waits.
func (s *sseCalls) endCall(progress *audit.Progress, outcome, reason string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if i := slices.IndexFunc(s.waiting, func(call sseCall) bool { return call.progress == progress }); i >= 0 {
		s.remove(i).end(outcome, reason)
	}
}

// close ends every call that still waits, because the stream has ended.
func (s *sseCalls) close(outcome, reason string) {
	s.set.sseStreams.CompareAndDelete(s.endpoint, s)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.closed = true
	for _, call := range s.waiting {
		call.end(outcome, reason)
	}
	s.waiting = nil
}
