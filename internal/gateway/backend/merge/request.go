package merge

import (
	"bytes"
	"context"
	"io"
	"net/http"

	"github.com/usher-mcp/usher/internal/gateway/backend"
	"github.com/usher-mcp/usher/internal/mcpwire"
)

// request is one request of a client's.
type request struct {
	*backend.Request
	ctx     context.Context
	merge   *Backend
	modern  bool     // its revision is 2026-07-28
	session *session // nil for initialize and server/discover
}

// Header values that many replies and requests share. Nothing may change them.
var (
	typeJSON     = []string{mcpwire.TypeJSON}
	acceptEither = []string{mcpwire.TypeJSON + ", " + mcpwire.TypeEventStream}
)

// memberWith returns the member of this prefix, or nil if none admits the caller.
func memberWith(members backend.Members, prefix string) backend.Member {
	for _, m := range members.All() {
		if m.Names().Prefix == prefix {
			return m
		}
	}
	return nil
}

func (r *request) answer(result []byte) *http.Response {
	return jsonReply(http.StatusOK, mcpwire.Response(r.Call.ID, result).Bytes())
}

func (r *request) refuse(status int, err *mcpwire.Error) *http.Response {
	return jsonReply(status, err.For(r.Call.ID).Bytes())
}

func jsonReply(status int, body []byte) *http.Response {
	return withJSONBody(&http.Response{StatusCode: status, Header: http.Header{}}, body)
}

// withJSONBody replaces the header and the body of a reply, whose own body must have been closed.
func withJSONBody(reply *http.Response, body []byte) *http.Response {
	clear(reply.Header)
	reply.Header["Content-Type"] = typeJSON
	whole := new(wholeBody)
	whole.Reset(body)
	reply.Body = whole
	reply.ContentLength = int64(len(body))
	return reply
}

type wholeBody struct{ bytes.Reader }

func (*wholeBody) Close() error { return nil }

func emptyReply(status int) *http.Response {
	return &http.Response{StatusCode: status, Header: http.Header{}, Body: http.NoBody}
}

// accepted answers a notification or a response.
func accepted() *http.Response { return emptyReply(http.StatusAccepted) }

// onClose has done called once, after the body of reply has been closed.
func onClose(reply *http.Response, done func()) {
	reply.Body = &watchedBody{ReadCloser: reply.Body, done: done}
}

type watchedBody struct {
	io.ReadCloser
	done func() // nil once it has been called
}

func (b *watchedBody) Close() error {
	err := b.ReadCloser.Close()
	if b.done != nil {
		b.done()
		b.done = nil
	}
	return err
}
