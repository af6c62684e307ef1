package stdio

import (
	"net/http"

	"github.com/usher-mcp/usher/internal/mcpwire"
)

// pass sends on a notification or a response.
func (s *Server) pass(w http.ResponseWriter, at address, m *mcpwire.Call, body []byte) *refusal {
	if at.session == "" {
		if m.Method == "" {
			return refuse(http.StatusBadRequest, "A response needs Mcp-Session-Id")
		}
		// No notification is defined here, and the id in a cancellation is ambiguous.
		w.WriteHeader(http.StatusAccepted)
		return nil
	}
	var cancelled []byte
	if m.Method == methodCancelled {
		cancelled = mcpwire.Member(body, "params", "requestId")
	}
	s.mu.Lock()
	c := s.children[at]
	var target *call
	if c != nil {
		c.touch()
		for _, k := range c.calls {
			if same(cancelled, k.id) {
				target = k
			}
		}
	}
	s.mu.Unlock()
	if c == nil {
		return noSession
	}
	if target != nil {
		body = mcpwire.Replace(body, []byte(target.alias), "params", "requestId")
		defer target.out.close()
	}
	if (target != nil || m.Method != methodCancelled) && !c.input.push(body) {
		return notReading
	}
	w.WriteHeader(http.StatusAccepted)
	return nil
}

// listen serves a session's GET stream, which replaces an earlier one.
func (s *Server) listen(w http.ResponseWriter, r *http.Request, at address) *refusal {
	out := newQueue()
	s.mu.Lock()
	c := s.children[at]
	if c == nil {
		s.mu.Unlock()
		return noSession
	}
	if c.stream != nil {
		c.stream.moveTo(out)
		c.stream.close()
	}
	c.stream = out
	c.backlog.moveTo(out)
	s.mu.Unlock()
	defer func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		if c.stream == out {
			c.stream = nil
			out.moveTo(c.backlog)
		}
		c.touch()
	}()
	answer := &reply{out: out}
	answer.openStream(w)
	answer.send(w, r)
	return nil
}

func (s *Server) endSession(w http.ResponseWriter, at address) *refusal {
	s.mu.Lock()
	c := s.children[at]
	if c != nil {
		c.end("the client ended the session")
	}
	s.mu.Unlock()
	if c == nil {
		return noSession
	}
	w.WriteHeader(http.StatusNoContent)
	return nil
}
