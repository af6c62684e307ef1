package merge

import (
	"bytes"
	"io"
	"strings"
	"sync"

	"github.com/usher-mcp/usher/internal/mcpwire"
)

// This file is a shortcut for the usual response, which is small and has the call's id. It gives what call_reply.go
// would, with a fraction of the allocations.

// usualRewriter has the rewrites of a response made once, for one call after another.
type usualRewriter struct {
	rename   renamer
	rewrites []mcpwire.Rewrite
	buffer   [mcpwire.MaxStart]byte

	call  *call
	hasID bool // the response has had that of the call
}

var usualRewriters = sync.Pool{New: func() any {
	u := new(usualRewriter)
	u.rewrites = append(u.rename.rewritesAt(&placesInResponse),
		mcpwire.ReplaceAt(mcpwire.PathID, u.restoreID),
		mcpwire.ReplaceAt(mcpwire.PathErrorCode, func(code []byte) ([]byte, error) { return u.call.errorCode(code) }))
	u.rewrites = append(u.rewrites, mcpwire.ResponseRewrites...)
	return u
}}

func (u *usualRewriter) restoreID(id []byte) ([]byte, error) {
	u.hasID = true
	return u.call.restoreID(id)
}

// readUsualResponse returns what the client gets. For any other reply it returns nil, and leaves that whole.
func (c *call) readUsualResponse() []byte {
	size := c.reply.ContentLength
	isSmall := size > 0 && size <= mcpwire.MaxStart && !mcpwire.IsEventStream(c.reply.Header)
	if !isSmall {
		return nil
	}
	u, _ := usualRewriters.Get().(*usualRewriter)
	defer usualRewriters.Put(u)
	n, _ := io.ReadFull(c.reply.Body, u.buffer[:size]) // whoever reads on meets the error again
	body := u.buffer[:n]
	var response []byte
	if mcpwire.IsObject(body) && bytes.Contains(body, []byte(`"result"`)) && !mcpwire.MayHaveMethod(body) {
		response = u.rewrite(c, body)
	}
	if response == nil {
		unread(c.reply, bytes.Clone(body))
		return nil
	}
	c.drainReply()
	return response
}

// rewriteWhole returns what the client gets for a response that is whole.
func (c *call) rewriteWhole(m *mcpwire.ReplyMessage) ([]byte, error) {
	u, _ := usualRewriters.Get().(*usualRewriter)
	defer usualRewriters.Put(u)
	if response := u.rewrite(c, m.Start); response != nil {
		return response, nil
	}
	return mcpwire.RewriteMessage(m.Start, c.responseRewrites(m)...)
}

// rewrite returns nil unless body is the usual response to c.
func (u *usualRewriter) rewrite(c *call, body []byte) []byte {
	if strings.HasPrefix(c.Call.Method, mcpwire.TaskMethodPrefix) {
		return nil
	}
	u.rename = c.rename
	u.call = c
	u.hasID = false
	response, err := mcpwire.RewriteMessage(body, c.withRevision(u.rewrites, body)...)
	u.call = nil
	if err != nil || !u.hasID {
		return nil
	}
	return response
}
