package gateway

import (
	"context"
	"io"
	"net/http"

	"github.com/usher-mcp/usher/internal/gateway/backend"
)

// callReply is a stream or a large body that answers the client's own request. The goroutine that serves the client
// reads it straight from the backend, which spares it the pipe of memberReply. It is not safe for concurrent use.
type callReply struct {
	x        *memberExchange
	edited   io.ReadCloser
	isStream bool
	err      error // set once the exchange has ended
}

// handOverReply is passReply for such a reply. The exchange then ends when that has been read or closed.
func (x *memberExchange) handOverReply(reply *http.Response) error {
	isStream := isReadableStream(reply)
	x.prepareToEdit(reply, isStream)
	if err := x.editArrivingReply(reply, isStream); err != nil {
		_ = reply.Body.Close()
		return x.fail(err)
	}
	x.beginReply(reply)
	x.handedOver = &http.Response{
		StatusCode:    reply.StatusCode,
		Header:        x.writer.header,
		ContentLength: -1,
		Body:          &callReply{x: x, edited: reply.Body, isStream: isStream},
	}
	return nil
}

func (r *callReply) Read(p []byte) (int, error) {
	if r.err != nil {
		return 0, r.err
	}
	n, err := r.edited.Read(p)
	switch {
	case err == io.EOF: //nolint:errorlint // a wrapped io.EOF is a failure
		r.x.answered = true
		r.end(io.EOF)
	case err != nil:
		r.end(r.noteFailure(err))
	}
	return n, r.err
}

// noteFailure returns the error that the merge is to get for err.
func (r *callReply) noteFailure(err error) error {
	x := r.x
	backendFailed := x.noteBrokenReply(err)
	if ctx := x.HTTP.Context(); ctx.Err() != nil {
		return context.Cause(ctx)
	}
	if r.isStream && !backendFailed { // as at the member's own URL, a stream that is cut off just ends
		return io.EOF
	}
	return backend.BadGateway("the reply of the member %s broke off", x.server.name)
}

func (r *callReply) Close() error {
	if r.err == nil {
		r.x.record.failure = errClientGone
		r.x.inFlight.cancel(errClientGone)
		r.end(io.ErrClosedPipe)
	}
	return nil
}

func (r *callReply) end(err error) {
	r.err = err
	_ = r.edited.Close()
	r.x.auditEnd()
	r.x.exchange.Finish()
	r.x.releaseCapacity()
}
