package stdio

import (
	"net/http"

	"github.com/usher-mcp/usher/internal/mcpwire"
)

// pass sends on a notification or a response.
func (s *Server) pass(w http.ResponseWriter, at address, m *mcpwire.Call, body []byte) *refusal {
	if at.session == "" && m.Method == "" {
		return invalidRequest(http.StatusBadRequest, "A response needs Mcp-Session-Id")
	}
	// Without a session a notification is dropped: none is defined there, and the id in a cancellation is ambiguous.
	if at.session != "" {
		if refused := s.passInSession(at, m.Method, body); refused != nil {
			return refused
		}
	}
	w.WriteHeader(http.StatusAccepted)
	return nil
}

func (s *Server) passInSession(at address, method string, body []byte) *refusal {
	var cancelledID []byte
	if method == mcpwire.MethodCancelled {
		cancelledID = mcpwire.Member(body, mcpwire.PathCancelledID...)
	}
	s.mu.Lock()
	c := s.children[at]
	if c == nil {
		s.mu.Unlock()
		return noSession
	}
	c.touch()
	cancelled := c.callWithID(cancelledID)
	s.mu.Unlock()

	if method == mcpwire.MethodCancelled {
		if cancelled == nil {
			return nil // the process would take the client's id for the alias of another call
		}
		body = mcpwire.Replace(body, []byte(cancelled.alias), mcpwire.PathCancelledID...)
		defer cancelled.out.close()
	}
	queued := c.input.push(body)
	if !queued {
		return notReading
	}
	return nil
}

// callWithID returns the call that the client gave this id, or nil. It needs server.mu.
func (c *child) callWithID(id []byte) *pendingCall {
	for _, call := range c.calls {
		if mcpwire.SameID(id, call.id) {
			return call
		}
	}
	return nil
}

// listen serves a session's GET stream, which replaces an earlier one.
func (s *Server) listen(w http.ResponseWriter, r *http.Request, at address) *refusal {
	out := newQueue()
	c := s.attachStream(at, out)
	if c == nil {
		return noSession
	}
	defer c.detachStream(out)
	answer := &reply{out: out}
	answer.openStream(w)
	answer.send(w, r)
	return nil
}

// attachStream takes s.mu, and makes out the session's GET stream. It returns nil if there is no such session.
func (s *Server) attachStream(at address, out *queue) *child {
	s.mu.Lock()
	defer s.mu.Unlock()
	c := s.children[at]
	if c == nil {
		return nil
	}
	if c.stream != nil {
		c.stream.moveTo(out)
		c.stream.close()
	}
	c.stream = out
	c.backlog.moveTo(out)
	return c
}

// detachStream takes server.mu. What out has not sent waits for the next stream.
func (c *child) detachStream(out *queue) {
	c.server.mu.Lock()
	defer c.server.mu.Unlock()
	if c.stream == out {
		c.stream = nil
		out.moveTo(c.backlog)
	}
	c.touch()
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
