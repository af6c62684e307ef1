package merge

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net/http"
	"regexp"
	"slices"
	"strings"

	"github.com/usher-mcp/usher/internal/gateway/backend"
	"github.com/usher-mcp/usher/internal/mcpwire"
	"github.com/usher-mcp/usher/internal/oauth"
)

// connection is a member's session behind a client's, or the knowledge that the member needs none.
// It does not change once it is open. The JSON names are a stored format.
type connection struct {
	Tag      string   `json:"tag"` // random, so that it tells this connection from the one before
	Revision string   `json:"revision"`
	Session  string   `json:"session,omitempty"`  // as the member's own URL would hand it out
	Declared []string `json:"declared,omitempty"` // those of knownCapabilities that the member has

	sse       *sseTransport // set for a member on HTTP+SSE
	isOpening bool          // its handshake is under way
}

// The capabilities of a member that a connection remembers.
var knownCapabilities = []string{"tools", "prompts", "resources", "completions", "logging", "tasks"}

// errExpired means that the member has refused a request for its session or its revision, and so has not run it.
var errExpired = errors.New("its session has ended")

func newConnection() *connection { return &connection{Tag: oauth.NewID(), isOpening: true} }

func (c *connection) isModern() bool { return c.Revision == mcpwire.Modern }

func (c *connection) hasSession() bool { return c.Session != "" || c.sse != nil }

// mayHave reports whether it is worth asking m for something of one of knownCapabilities. For a user without a link,
// Usher has answered in the member's place, and the member may have more.
func (c *connection) mayHave(m backend.Member, capability string) bool {
	return slices.Contains(c.Declared, capability) || m.Names().Server.NeedsLink
}

// message is one JSON-RPC message for a member, with the member's own names, in the client's revision.
type message struct {
	mcpwire.Head
	body []byte
	name string // what Mcp-Name repeats, if anything

	// from is the client's request that it carries on. It is nil for a message of the merge's own.
	from      *request
	admission any // see backend.MemberRequest
}

// post sends a message in the member's revision. It returns errExpired, or else whatever the member has replied.
func (s *session) post(ctx context.Context, m backend.Member, c *connection, msg *message) (*http.Response, error) {
	out := &backend.MemberRequest{
		Method:    http.MethodPost,
		Header:    c.header(),
		IsClients: msg.from != nil,
		Admission: msg.admission,
	}
	var err error
	out.Body, err = s.inRevisionOf(c, msg)
	if err != nil {
		return nil, mcpwire.Errorf(mcpwire.CodeInvalidParams, "Invalid params: %v", err)
	}
	if c.isModern() {
		addMirrors(ctx, m, out.Header, msg)
	}
	reply, err := c.send(ctx, m, out)
	msg.admission = out.Admission
	return reply, err
}

// get opens the member's GET stream, or with lastEventID asks for the rest of a stream. Its results are those of post.
func (c *connection) get(ctx context.Context, m backend.Member, lastEventID string) (*http.Response, error) {
	header := c.header()
	header.Set("Accept", mcpwire.TypeEventStream)
	if lastEventID != "" {
		header.Set(mcpwire.HeaderLastEventID, lastEventID)
	}
	return c.send(ctx, m, &backend.MemberRequest{Method: http.MethodGet, Header: header})
}

// close ends the member's session. If that fails, the member will end it in time. m is nil if it admits the caller
// no more.
func (c *connection) close(m backend.Member) {
	if c.sse != nil {
		c.sse.close()
	}
	if c.Session == "" || m == nil {
		return
	}
	ctx, cancel := context.WithTimeout(context.Background(), releaseTimeout)
	defer cancel()
	reply, err := m.Send(ctx, &backend.MemberRequest{Method: http.MethodDelete, Header: c.header()})
	if err == nil {
		_ = reply.Body.Close()
	}
}

func (c *connection) header() http.Header {
	h := http.Header{"Accept": acceptEither}
	if c.Revision != "" {
		h[mcpwire.HeaderVersion] = []string{c.Revision}
	}
	if c.Session != "" {
		h[mcpwire.HeaderSession] = []string{c.Session}
	}
	return h
}

func (c *connection) send(ctx context.Context, m backend.Member, r *backend.MemberRequest) (*http.Response, error) {
	var reply *http.Response
	var err error
	if c.sse != nil {
		reply, err = c.sse.send(ctx, m, r)
	} else {
		reply, err = m.Send(ctx, r)
	}
	if err != nil {
		return nil, err
	}
	mayHaveExpired := reply.StatusCode == http.StatusNotFound || reply.StatusCode == http.StatusBadRequest
	if mayHaveExpired && !c.isOpening && c.saysExpired(reply.StatusCode, peekRefusal(reply)) {
		_ = reply.Body.Close()
		return nil, errExpired
	}
	return reply, nil
}

// noSessionText matches what servers say with a 400, where the specification asks for a 404.
var noSessionText = regexp.MustCompile(
	`(?i)session[ _-]?id|session (not found|expired)|(invalid|unknown|expired) session|server not initialized`)

// saysExpired reads a reply with the status 400 or 404. It must never be true of a request that has run.
func (c *connection) saysExpired(status int, body []byte) bool {
	refusal, _ := mcpwire.Parse(body) // what is no message has no code
	switch refusal.ErrorCode() {
	case mcpwire.CodeUnsupportedVersion:
		return true
	case mcpwire.CodeMethodNotFound, mcpwire.CodeInvalidParams, mcpwire.CodeInternal, mcpwire.CodeResourceNotFound,
		mcpwire.CodeHeaderMismatch, mcpwire.CodeMissingCapability:
		return false
	}
	if status == http.StatusNotFound {
		return c.hasSession()
	}
	return refusal.Result == nil && noSessionText.Match(body)
}

// peekRefusal returns the beginning of a reply's body, and leaves the reply whole.
func peekRefusal(reply *http.Response) []byte {
	const maxSize = 4 << 10
	beginning, _ := io.ReadAll(io.LimitReader(reply.Body, maxSize)) // whoever reads on meets the error again
	unread(reply, beginning)
	return beginning
}

// unread puts back what has been read of a reply.
func unread(reply *http.Response, beginning []byte) {
	reply.Body = struct {
		io.Reader
		io.Closer
	}{io.MultiReader(bytes.NewReader(beginning), reply.Body), reply.Body}
}

// inRevisionOf returns the body of msg with the _meta that a request has from 2026-07-28 on, or without it.
func (s *session) inRevisionOf(c *connection, msg *message) ([]byte, error) {
	switch {
	case !msg.IsRequest():
		return msg.body, nil
	case c.isModern() && !s.isModern():
		return mcpwire.WithModernMeta(msg.body, s.handshake.Across(), s.current().LogLevel)
	case c.isModern() && msg.from == nil && mcpwire.Member(msg.body, mcpwire.PathVersion...) == nil:
		return mcpwire.WithModernMeta(msg.body, s.handshake, "")
	case !c.isModern() && s.isModern():
		return mcpwire.WithoutModernMeta(msg.body)
	}
	return msg.body, nil
}

// addMirrors adds the headers that repeat parts of msg, for a member of 2026-07-28.
func addMirrors(ctx context.Context, m backend.Member, h http.Header, msg *message) {
	h[mcpwire.HeaderMethod] = []string{msg.Method}
	if msg.name != "" {
		h[mcpwire.HeaderName] = []string{mcpwire.EncodeHeader(msg.name)}
	}
	if msg.Method != mcpwire.MethodCallTool || msg.from == nil {
		return
	}
	mirrors := msg.from.Header
	if !msg.from.modern {
		mirrors = mirrorsOfArguments(msg.body, m.Definition(ctx, msg.name))
	}
	for name, values := range mirrors {
		if strings.HasPrefix(name, mcpwire.HeaderParamPrefix) {
			h[name] = values
		}
	}
}

// mirrorsOfArguments returns the headers that a client of 2026-07-28 would have sent with a call of this tool.
func mirrorsOfArguments(call, tool []byte) http.Header {
	params, err := mcpwire.ParamHeadersOf(tool)
	if err != nil || len(params) == 0 {
		return nil // the member will say if it misses any
	}
	parsed, _ := mcpwire.Parse(call) // the gateway has read it
	return mcpwire.ModernHeaders(parsed, mcpwire.Modern, params)
}
