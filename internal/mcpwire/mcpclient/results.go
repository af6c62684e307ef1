package mcpclient

import (
	"fmt"
	"slices"
	"sync"

	"github.com/usher-mcp/usher/internal/mcpwire"
)

// results keeps a server's results from the SDK, which refuses a whole result for one member of an odd type,
// drops the members that it does not know, and has no hook for a raw result. The SDK gets only what it needs
// to go on, and this package reads the lists itself.
type results struct {
	mu      sync.Mutex
	awaited mcpwire.Head // the latest request, until its response has come
	page    []byte       // the result of the latest request for a list
	cursor  []byte       // of the next page, as the server wrote it

	handshake []byte // the result of the latest initialize or server/discover
}

// noteRequest notes a message of the SDK's, and returns it as it is to be sent.
func (r *results) noteRequest(message []byte) []byte {
	head := mcpwire.HeadOf(message)
	if !head.IsRequest() {
		return message
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.awaited = head
	r.page = nil
	// The SDK sends each cursor as a string, but the server may have given a number.
	if r.cursor != nil && mcpwire.StringMember(message, "params", "cursor") == cursorText(r.cursor) {
		return mcpwire.Replace(message, r.cursor, "params", "cursor")
	}
	return message
}

// forSDK returns what the SDK gets for a server's message.
func (r *results) forSDK(message []byte) []byte {
	r.mu.Lock()
	defer r.mu.Unlock()
	m, err := mcpwire.Parse(message)
	if err != nil || !m.IsResponse() || !mcpwire.SameID(m.ID, r.awaited.ID) {
		return message
	}
	request := r.awaited
	r.awaited = mcpwire.Head{}
	hasFailed := m.Error != nil && !mcpwire.IsNull(m.Error)
	if hasFailed || m.Result == nil {
		return message
	}
	var result []byte
	list := mcpwire.ListOf(request.Method)
	switch {
	case request.Method == mcpwire.MethodInitialize:
		r.handshake = slices.Clone(m.Result)
		revision := mcpwire.Quote(mcpwire.StringMember(m.Result, "protocolVersion"))
		result = fmt.Appendf(nil, `{"protocolVersion":%s,"capabilities":{},"serverInfo":{}}`, revision)
	case request.Method == mcpwire.MethodDiscover:
		r.handshake = slices.Clone(m.Result)
		revisions, _ := mcpwire.Items(mcpwire.Member(m.Result, "supportedVersions")) // none if it is no list
		revisions = slices.DeleteFunc(revisions, func(item []byte) bool { return !mcpwire.IsString(item) })
		result = fmt.Appendf(nil, `{"supportedVersions":%s,"capabilities":{}}`, mcpwire.Array(revisions))
	case list != nil:
		r.page = slices.Clone(m.Result)
		r.cursor = mcpwire.Member(m.Result, "nextCursor")
		result = list.Empty(false)
	default:
		return message
	}
	return mcpwire.Response(request.ID, result).Bytes()
}

func (r *results) latestHandshake() []byte {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.handshake
}

// latestPage reads the result of the latest request, which was for this list.
func (r *results) latestPage(list *mcpwire.List) (entries [][]byte, next string, err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	items := mcpwire.Member(r.page, list.Member)
	if items != nil && !mcpwire.IsNull(items) { // as some languages write an empty list
		entries, err = mcpwire.Items(items)
	}
	if r.page == nil || err != nil {
		return nil, "", fmt.Errorf("the answer to %s holds no list of %s", list.Method, list.Member)
	}
	return entries, cursorText(r.cursor), nil
}

// cursorText returns a cursor that is a string or a number as text. Any other value, and 0, ends the list.
func cursorText(cursor []byte) string {
	isPositive := len(cursor) > 0 && cursor[0] >= '1' && cursor[0] <= '9'
	if isPositive {
		return string(cursor)
	}
	return mcpwire.Unquote(cursor)
}
