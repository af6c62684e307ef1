package merge

import (
	"errors"
	"io"
	"slices"

	"github.com/usher-mcp/usher/internal/mcpwire"
)

var (
	eventStart = []byte("event: message\ndata: ")
	eventEnd   = []byte("\n\n")
	// brokenEventEnd gives an event another name, under which clients skip its half of a message.
	brokenEventEnd = []byte("\nevent: broken\n\n")
)

// callEvents is the reply to a call as a stream of events. Unless the client has cancelled, it ends with a response.
type callEvents struct {
	call *call

	ready       []byte
	large       *mcpwire.Rewriter // follows ready
	hasResponse bool              // it has been begun
	hasFailed   bool
}

func (e *callEvents) Read(p []byte) (int, error) {
	for len(p) > 0 && len(e.ready) == 0 {
		if e.large == nil {
			if err := e.advance(); err != nil {
				return 0, err
			}
			continue
		}
		n, err := e.large.Read(p)
		if err != nil {
			e.endLarge(err)
		}
		if n > 0 {
			return n, nil
		}
	}
	n := copy(p, e.ready)
	e.ready = e.ready[n:]
	return n, nil
}

// advance waits for the next message.
func (e *callEvents) advance() error {
	switch {
	case e.hasFailed:
		return io.EOF
	case e.hasResponse:
		e.call.drainReply()
		return io.EOF
	}
	out, err := e.call.next()
	if err != nil {
		e.fail(err)
	} else {
		e.begin(out)
	}
	return nil
}

func (e *callEvents) begin(out outbound) {
	e.hasResponse = out.isResponse
	e.large = out.large
	e.ready = eventStart
	if out.large == nil {
		e.ready = slices.Concat(eventStart, out.whole, eventEnd)
	}
}

// endLarge is given the error that has ended a large response.
func (e *callEvents) endLarge(err error) {
	e.large = nil
	if errors.Is(err, io.EOF) {
		e.call.isAnswered = true
		e.ready = eventEnd
		return
	}
	e.hasResponse = false
	e.ready = brokenEventEnd
	if errors.Is(err, errOtherID) {
		return
	}
	if err := e.call.resume(err); err != nil {
		e.fail(err)
	}
}

// fail ends the stream with a response of the merge's own, if the client still waits for one.
func (e *callEvents) fail(err error) {
	e.hasFailed = true
	if !e.call.isAbandoned() {
		e.ready = slices.Concat(e.ready, eventStart, e.call.failed(err).Bytes(), eventEnd)
	}
}
