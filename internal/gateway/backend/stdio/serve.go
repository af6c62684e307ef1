package stdio

import (
	"io"
	"net/http"
	"strconv"
	"time"

	"github.com/usher-mcp/usher/internal/mcpwire"
	"github.com/usher-mcp/usher/internal/resource"
)

// Serve answers one request of the Streamable HTTP transport. Owners never share a process.
func (s *Server) Serve(w http.ResponseWriter, r *http.Request, owner resource.Owner, access Access) {
	at := address{owner: owner, session: r.Header.Get(mcpwire.HeaderSession), listing: access.listing}
	if access.credential != nil {
		at.linkID = access.credential.LinkID
	}
	if at.session != "" {
		s.noteAccess(at, access)
	}
	var refused *refusal
	var id []byte
	switch {
	case r.Method == http.MethodPost:
		id, refused = s.post(w, r, at, access)
	case r.Method == http.MethodGet && at.session != "":
		refused = s.listen(w, r, at)
	case r.Method == http.MethodDelete && at.session != "":
		refused = s.endSession(w, at)
	default:
		w.Header().Set("Allow", http.MethodPost)
		refused = invalidRequest(http.StatusMethodNotAllowed, "Use POST, or GET and DELETE with Mcp-Session-Id")
	}
	if refused != nil {
		refused.write(w, id)
	}
}

// post handles a client's message. With a refusal it returns the id to answer.
func (s *Server) post(w http.ResponseWriter, r *http.Request, at address, access Access) (id []byte, _ *refusal) {
	body, refused := readLine(r.Body)
	if refused != nil {
		return nil, refused
	}
	m, err := mcpwire.Read(body)
	if err != nil {
		return m.ID, badRequest(err)
	}
	if !m.IsRequest() {
		return nil, s.pass(w, at, m, body)
	}
	if m.Method == mcpwire.MethodInitialize {
		at.session = "" // a client that starts over gets a new session
	} else if at.session == "" {
		if err := s.checkHeaders(r.Header, at, m, body); err != nil {
			return m.ID, badRequest(err)
		}
	}
	return m.ID, s.request(w, r, at, s.newCall(m, body, access), body)
}

// readLine returns a request's body as one line for a process. The gateway has bounded its size.
func readLine(from io.Reader) ([]byte, *refusal) {
	body, err := io.ReadAll(from)
	if err != nil {
		return nil, notJSON
	}
	line, err := mcpwire.OneLine(body)
	if err != nil {
		return nil, notJSON
	}
	return line, nil
}

// checkHeaders applies the rules for the headers of a request without a session.
func (s *Server) checkHeaders(h http.Header, at address, m *mcpwire.Call, body []byte) *mcpwire.Error {
	if err := m.RequireModernHeaders(h); err != nil {
		return err
	}
	if m.Method != mcpwire.MethodCallTool {
		return nil
	}
	return s.checkParamHeaders(h, at, m.Name.Value, body)
}

func (s *Server) newCall(m *mcpwire.Call, body []byte, access Access) *pendingCall {
	return &pendingCall{
		id:            m.ID,
		progressToken: mcpwire.Member(body, mcpwire.PathOfferedProgressToken...),
		alias:         strconv.FormatInt(s.aliases.Add(1), 10),
		method:        m.Method,
		began:         time.Now(),
		out:           newQueue(),
		access:        access,
	}
}

// request sends a request to its process under an alias, and writes the reply.
func (s *Server) request(w http.ResponseWriter, r *http.Request, at address, call *pendingCall, body []byte) *refusal {
	alias := []byte(call.alias)
	body = mcpwire.Replace(body, alias, mcpwire.PathID...)
	// In a session the progress token stays as it is, because a task may use it after its request has ended.
	if at.session == "" && call.method != mcpwire.MethodInitialize {
		body = mcpwire.Replace(body, alias, mcpwire.PathOfferedProgressToken...)
	}
	c, answer, refused := s.begin(at, call, body)
	if refused != nil {
		return refused
	}
	defer c.release(call)
	answer.send(w, r)
	return nil
}

// begin takes s.mu, and queues a request for the child that it belongs to.
func (s *Server) begin(at address, call *pendingCall, body []byte) (*child, *reply, *refusal) {
	s.mu.Lock()
	defer s.mu.Unlock()
	c, refused := s.childFor(at, call)
	if refused != nil {
		return nil, nil, refused
	}
	queued := c.input.push(body)
	if !queued {
		return nil, nil, notReading
	}
	c.calls[call.alias] = call
	c.noteAccess(call.access)

	answer := &reply{out: call.out, id: call.id}
	switch {
	case call.method == mcpwire.MethodInitialize:
		answer.session = c.session
	case c.session != "":
		c.backlog.moveTo(call.out)
	case call.method != mcpwire.MethodDiscover:
		c.probe = inUse
	case !s.modern:
		answer.probeTimeout = s.probeTimeout
	}
	return c, answer, nil
}

// childFor finds or starts the child for a request. It needs s.mu.
func (s *Server) childFor(at address, call *pendingCall) (*child, *refusal) {
	if at.session != "" {
		c := s.children[at]
		if c == nil {
			return nil, noSession
		}
		return c, nil
	}
	var c *child
	if call.method == mcpwire.MethodInitialize {
		c = s.newSession(at, call.access.credential)
	} else {
		c = s.sessionless(at, call.access.credential)
	}
	if c == nil {
		return nil, noRoom
	}
	return c, nil
}
