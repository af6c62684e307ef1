package gateway

import (
	"bytes"
	"context"
	"io"
	"net/http"
	"time"
)

// memberReply is the http.ResponseWriter of a member's exchange, and what the merge reads of it. The usual reply is
// small, and is handed over whole when the exchange has ended. One that is flushed, or grows, goes through a pipe.
type memberReply struct {
	header   http.Header
	response http.Response
	whole    wholeBody
	err      error // takes the place of the reply, or of its end

	// These are set by letArrive.
	ctx    context.Context
	cancel context.CancelCauseFunc
	begun  chan struct{} // closed when response is ready, or there will be none

	// These are set for a reply that goes through a pipe.
	pipe      *io.PipeWriter
	stopWatch func() bool
	ended     chan struct{}
}

// wholeBody is the body of a reply that has ended.
type wholeBody struct{ bytes.Buffer }

func (*wholeBody) Close() error { return nil }

// letArrive says that the exchange goes on in a goroutine of its own, which cancel ends. Until then nobody could read
// from a pipe, so all that is written is held.
func (w *memberReply) letArrive(ctx context.Context, cancel context.CancelCauseFunc) {
	w.ctx = ctx
	w.cancel = cancel
	w.begun = make(chan struct{})
}

// await returns the reply when it has begun. The exchange heeds its context, so that bounds the wait.
func (w *memberReply) await() (*http.Response, error) {
	if w.begun != nil {
		<-w.begun
	}
	if w.pipe != nil {
		return new(w.response), nil // a copy, since the exchange still reads its own
	}
	if w.err != nil {
		return nil, w.err
	}
	return &w.response, nil
}

func (w *memberReply) Header() http.Header { return w.header }

func (w *memberReply) WriteHeader(status int) {
	if w.response.StatusCode == 0 {
		w.response.StatusCode = status
		w.response.Header = w.header // no exchange changes its header from here on
	}
}

func (w *memberReply) Write(p []byte) (int, error) {
	w.WriteHeader(http.StatusOK)
	if w.begun == nil || (w.pipe == nil && w.whole.Len()+len(p) <= bufferSize) {
		return w.whole.Write(p)
	}
	w.Flush()
	return w.pipe.Write(p)
}

// SetWriteDeadline does nothing: the merge's own reply has the deadline. Without it each reply would make an error.
func (w *memberReply) SetWriteDeadline(time.Time) error { return nil }

// Flush implements http.Flusher.
func (w *memberReply) Flush() {
	if w.begun == nil || w.pipe != nil {
		return
	}
	w.WriteHeader(http.StatusOK)
	reader, pipe := io.Pipe()
	w.pipe = pipe
	w.ended = make(chan struct{})
	w.stopWatch = context.AfterFunc(w.ctx, func() { pipe.CloseWithError(context.Cause(w.ctx)) })
	w.response.ContentLength = -1
	w.response.Body = &arrivingBody{reply: w, pipe: reader}
	close(w.begun)
}

// end is called when the exchange has ended.
func (w *memberReply) end() {
	if w.pipe != nil {
		w.stopWatch()
		w.pipe.CloseWithError(w.err)
		close(w.ended)
		return
	}
	w.WriteHeader(http.StatusOK)
	w.response.ContentLength = int64(w.whole.Len())
	w.response.Body = &w.whole
	if w.begun != nil {
		close(w.begun)
	}
}

// arrivingBody is the body of a reply whose exchange may still be running.
type arrivingBody struct {
	reply *memberReply
	pipe  *io.PipeReader
}

func (b *arrivingBody) Read(p []byte) (int, error) {
	if b.reply.whole.Len() > 0 { // what was written before the pipe
		return b.reply.whole.Read(p)
	}
	return b.pipe.Read(p)
}

// Close ends the exchange and waits for that, so that it holds nothing beyond the request that has paid for it.
func (b *arrivingBody) Close() error {
	b.reply.cancel(errClientGone)
	_ = b.pipe.Close()
	<-b.reply.ended
	return nil
}
