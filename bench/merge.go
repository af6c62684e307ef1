package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"

	"github.com/usher-mcp/usher/internal/mcpwire"
	"github.com/usher-mcp/usher/internal/oauth"
)

const (
	memberPath  = "/member/mcp"
	mergeServer = `
  all: {path: /mcp, merge: [member]}
`

	initializeRequest = `{"jsonrpc":"2.0","id":0,"method":"initialize","params":{"protocolVersion":"2025-11-25",` +
		`"capabilities":{},"clientInfo":{"name":"bench","version":"1"}}}`
	modernMeta = `"_meta":{"io.modelcontextprotocol/protocolVersion":"2026-07-28",` +
		`"io.modelcontextprotocol/clientCapabilities":{}},`
)

// memberBackend is a backend of both revisions, with one tool that answers in the named shape.
// It gives out session ids, and keeps nothing.
func memberBackend(shapeName string) (http.Handler, error) {
	shape := replyShapes[shapeName]
	const offer = `"capabilities":{"tools":{}},"serverInfo":{"name":"bench","version":"1"}`
	results := map[string]string{
		mcpwire.MethodInitialize: `"protocolVersion":"2025-11-25",` + offer,
		mcpwire.MethodDiscover:   `"supportedVersions":["2026-07-28","2025-11-25"],` + offer,
		mcpwire.MethodListTools:  `"tools":[{"name":"echo","inputSchema":{"type":"object"}}]`,
		mcpwire.MethodCallTool:   shape.result,
	}
	replies := map[string][]byte{}
	for method, result := range results {
		replies[method] = []byte(`"result":{` + result + `,"resultType":"complete"}`)
	}
	return answering(replies, shape.write), nil
}

// answering returns a backend that answers each method with its entry in replies, which is what follows the id.
func answering(replies map[string][]byte, write replyWriter) http.Handler {
	notFound := []byte(`"error":{"code":-32601,"message":"method not found"}`)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		var request struct {
			ID     json.RawMessage
			Method string
		}
		if err := json.NewDecoder(r.Body).Decode(&request); err != nil {
			http.Error(w, err.Error(), http.StatusMethodNotAllowed)
			return
		}
		if request.Method == mcpwire.MethodInitialize {
			w.Header().Set(mcpwire.HeaderSession, oauth.NewID())
		}
		switch reply, isKnown := replies[request.Method]; {
		case request.ID == nil: // A notification gets no reply.
			w.WriteHeader(http.StatusAccepted)
		case isKnown:
			write(w, request.ID, reply)
		default:
			write(w, request.ID, notFound)
		}
	})
}

// merge compares the rate of a call through a merge with its rate at the member's own URL.
func (b *bench) merge(shapeName string) error {
	defer b.stopProcessesFrom(len(b.processes))

	backend, err := b.startPeer("member", shapeName)
	if err != nil {
		return err
	}
	servers := fmt.Sprintf(backendServer, "member", memberPath, backend) + mergeServer
	u, err := b.startUsherWith(servers, fewGrants, "/mcp", memberPath)
	if err != nil {
		return err
	}
	memberTokens, err := b.tokensFor(u, memberPath)
	if err != nil {
		return err
	}
	merged := route{usher: u, path: "/mcp", tool: "member_echo", tokens: u.accessTokens}
	direct := route{usher: u, path: memberPath, tool: "echo", tokens: memberTokens}
	directInSession, errDirect := b.callsInSessions(direct)
	mergedInSession, errMerged := b.callsInSessions(merged)
	if err := errors.Join(errDirect, errMerged); err != nil {
		return err
	}

	all := []contender{
		{"the merge, in a session", mergedInSession},
		{"the member's URL, in a session", directInSession},
		{"the merge, 2026-07-28", merged.modernCalls()},
		{"the member's URL, 2026-07-28", direct.modernCalls()},
	}
	ratios := []ratio{{all[0].name, all[1].name}, {all[2].name, all[3].name}}
	if err := b.compare("A merge, "+replyShapes[shapeName].title, all, ratios); err != nil {
		return err
	}
	return b.checkAudit(u)
}

// route is one way to the member's tool.
type route struct {
	usher      *usher
	path, tool string
	tokens     []string // one for each account
}

// calls returns the load that calls the tool, and reads each reply: a merge answers for a failed member with 200.
func (r route) calls() load {
	calls := mcpRequests(r.usher.address, r.usher, strings.Replace(toolCall, "echo", r.tool, 1))
	calls.url = r.usher.url + r.path
	calls.values = func() []string { return r.tokens }
	calls.expect = greeting
	calls.server = r.usher
	return calls
}

func (r route) modernCalls() load {
	calls := r.calls()
	calls.body = strings.Replace(calls.body, `"name"`, modernMeta+`"name"`, 1)
	calls.headers = []string{"Mcp-Protocol-Version: 2026-07-28", "Mcp-Method: tools/call", "Mcp-Name: " + r.tool}
	return calls
}

// callsInSessions opens a session for each account, and returns the load that calls the tool in each of them in turn.
func (b *bench) callsInSessions(r route) (load, error) {
	calls := r.calls()
	var values []string
	for _, token := range r.tokens {
		session, err := b.openSession(calls.url, token, calls.body)
		if err != nil {
			return load{}, err
		}
		values = append(values, token+" "+session)
	}
	calls.values = func() []string { return values }
	calls.headers = []string{"Mcp-Protocol-Version: 2025-11-25", "Mcp-Session-Id: $2"}
	return calls, nil
}

// openSession shakes hands, and makes a first call, at which a merge opens its member's session.
func (b *bench) openSession(endpoint, token, call string) (session string, _ error) {
	headers := []string{
		"Authorization", "Bearer " + token,
		"Content-Type", "application/json",
		"Accept", "application/json, text/event-stream",
	}
	for _, message := range []string{initializeRequest, call} {
		res, err := b.send(http.MethodPost, endpoint, message, headers...)
		if err != nil {
			return "", err
		}
		_, err = io.Copy(io.Discard, res.Body)
		if err := errors.Join(err, res.Body.Close()); err != nil {
			return "", err
		}
		if session == "" {
			session = res.Header.Get(mcpwire.HeaderSession)
			headers = slices.Concat(headers, []string{mcpwire.HeaderSession, session})
		}
	}
	return session, nil
}
