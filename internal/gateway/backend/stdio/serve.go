package stdio

import (
	"io"
	"net/http"
	"strconv"
	"time"

	"github.com/usher-mcp/usher/internal/mcpwire"
)

const sessionHeader = "Mcp-Session-Id"

// Serve answers one request of the Streamable HTTP transport.
func (s *Server) Serve(w http.ResponseWriter, r *http.Request, owner Owner, access Access) {
	at := address{owner, r.Header.Get(sessionHeader)}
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
		refused = refuse(http.StatusMethodNotAllowed, "Use POST, or GET and DELETE with Mcp-Session-Id")
	}
	if refused != nil {
		refused.write(w, id)
	}
}

func (s *Server) post(w http.ResponseWriter, r *http.Request, at address, access Access) (id []byte, _ *refusal) {
	body, err := io.ReadAll(io.LimitReader(r.Body, maxMessage+1))
	if len(body) > maxMessage {
		return nil, refuse(http.StatusRequestEntityTooLarge, "A message may have at most 16 MiB")
	}
	if err == nil {
		body, err = oneLine(body)
	}
	if err != nil {
		return nil, &refusal{http.StatusBadRequest, mcpwire.Errorf(mcpwire.CodeParse, "The body cannot be read as JSON")}
	}
	m, invalid := mcpwire.Read(body)
	if invalid != nil {
		return m.ID, &refusal{http.StatusBadRequest, invalid}
	}
	if m.Method == "" || m.ID == nil {
		return nil, s.pass(w, at, m, body)
	}
	if m.Method == methodInitialize {
		at.session = "" // a client that starts over gets a new session
	}
	if m.Method != methodInitialize && at.session == "" {
		invalid := checkModern(r.Header, m, body)
		if invalid == nil && m.Method == "tools/call" {
			invalid = s.checkMirrors(r.Header, at.owner, m.Name.Value, body)
		}
		if invalid != nil {
			return m.ID, &refusal{http.StatusBadRequest, invalid}
		}
	}
	return m.ID, s.request(w, r, at, newCall(s, m, body, access), body)
}

// checkModern applies the header rules of requests without a session.
func checkModern(h http.Header, m *mcpwire.Call, body []byte) *mcpwire.Error {
	version := mcpwire.Unquote(mcpwire.Member(body, "params", "_meta", metaVersion))
	versions := h.Values("Mcp-Protocol-Version")
	_, named := m.Target()
	switch {
	case version == "" && !mcpwire.IsModern(h):
		return mcpwire.Errorf(mcpwire.CodeInvalidRequest, "Mcp-Session-Id is missing; send initialize first")
	case version == "":
		return mcpwire.Errorf(mcpwire.CodeInvalidParams, "params._meta lacks %s", metaVersion)
	case len(versions) != 1 || versions[0] != version:
		return mcpwire.Errorf(mcpwire.CodeHeaderMismatch, "Header mismatch: MCP-Protocol-Version differs from the version in the body")
	case h.Get("Mcp-Method") == "":
		return mcpwire.Errorf(mcpwire.CodeHeaderMismatch, "Header mismatch: Mcp-Method is missing")
	case named && len(h.Values("Mcp-Name")) == 0:
		return mcpwire.Errorf(mcpwire.CodeHeaderMismatch, "Header mismatch: Mcp-Name is missing")
	}
	return m.CheckHeaders(h)
}

func newCall(s *Server, m *mcpwire.Call, body []byte, access Access) *call {
	return &call{
		id: m.ID, token: mcpwire.Member(body, "params", "_meta", "progressToken"), method: m.Method, access: access,
		alias: strconv.FormatInt(s.aliases.Add(1), 10), began: time.Now(), out: newQueue(),
	}
}

func (s *Server) request(w http.ResponseWriter, r *http.Request, at address, k *call, body []byte) *refusal {
	body = mcpwire.Replace(body, []byte(k.alias), "id")
	if at.session == "" && k.method != methodInitialize { // a session's token may outlive its request, in a task
		body = mcpwire.Replace(body, []byte(k.alias), "params", "_meta", "progressToken")
	}
	c, answer, refused := s.begin(at, k, body)
	if refused != nil {
		return refused
	}
	defer c.release(k)
	answer.send(w, r)
	return nil
}

// begin sends a request to the child that it belongs to.
func (s *Server) begin(at address, k *call, body []byte) (*child, *reply, *refusal) {
	s.mu.Lock()
	defer s.mu.Unlock()
	var c *child
	switch {
	case at.session != "":
		if c = s.children[at]; c == nil {
			return nil, nil, noSession
		}
	case k.method == methodInitialize:
		c = s.newSession(at.owner)
	default:
		c = s.shared(at.owner)
	}
	if c == nil {
		return nil, nil, noRoom
	}
	if !c.input.push(body) {
		return nil, nil, notReading
	}
	c.calls[k.alias] = k
	c.noteAccess(k.access)
	answer := &reply{out: k.out, id: k.id}
	switch {
	case k.method == methodInitialize:
		answer.session = c.session
	case c.session != "":
		c.backlog.moveTo(k.out)
	case k.method != methodDiscover:
		c.probe = inUse
	case !s.modern:
		answer.probeTimeout = s.probeTimeout
	}
	return c, answer, nil
}
