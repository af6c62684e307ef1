package gateway

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/http"

	"github.com/usher-mcp/usher/internal/mcpwire"
)

const (
	maxHeld  = 1 << 20  // of any message; the rest of it streams, unless there is a need to hold it
	maxWhole = 32 << 20 // of one for which there is
)

var errTooLong = fmt.Errorf("a message that must be checked is larger than %d MiB; the backend must send lists in pages", maxWhole>>20)

// prepare puts o between the client and a reply that is still arriving.
func (o *outbound) prepare(reply *http.Response, streams bool) error {
	switch {
	case reply.Header.Get("Content-Encoding") != "":
		return o.checkEncoded(reply)
	case streams:
		reply.Body = &events{ReadCloser: reply.Body, holder: holder{outbound: o}}
	case o.filters || o.isList() || o.call.HasExtras || o.status != http.StatusOK:
		return o.unchecked(o.holdReply(reply))
	}
	return nil
}

// prepareSmall is prepare for a reply that has been read into body.
func (o *outbound) prepareSmall(reply *http.Response, body []byte) ([]byte, error) {
	if reply.Header.Get("Content-Encoding") != "" {
		return body, o.checkEncoded(reply)
	}
	body, err := o.whole(body)
	return body, o.unchecked(err)
}

// checkEncoded lets a reply pass that cannot be read, if nothing in it has to be hidden or restored.
func (o *outbound) checkEncoded(reply *http.Response) error {
	if !o.filters && !o.isList() && !o.flight.listens && o.alias == nil {
		return nil
	}
	coding := reply.Header.Get("Content-Encoding")
	return badGateway("%s answered in the encoding %q, which cannot be checked; it must send plain text or gzip", o.backend.name, coding)
}

func (o *outbound) unchecked(err error) error {
	if err == nil || errors.Is(err, errNoMemory) {
		return err
	}
	return badGateway("cannot check the reply of %s: %w", o.backend.name, err)
}

// whole prepares a reply that is one message, and is in memory.
func (o *outbound) whole(body []byte) ([]byte, error) {
	data, err := o.message(body)
	if o.status == http.StatusOK {
		return data, err
	}
	if err != nil {
		data = body // an error page
	}
	// It may repeat the path or a header, as in "Cannot POST /KEY/mcp".
	return []byte(o.config.Secrets.Hide(string(data))), nil
}

// holdReply prepares a reply that is one message of unknown or large size.
func (o *outbound) holdReply(reply *http.Response) error {
	h := holder{outbound: o}
	buffer, _ := buffers.Get().(*[bufferSize]byte)
	defer buffers.Put(buffer)
	for {
		n, err := reply.Body.Read(buffer[:])
		h.held.Write(buffer[:n])
		if errors.Is(err, io.EOF) {
			break
		}
		if err != nil {
			return err
		}
		holds, err := h.holdsOn()
		if !holds {
			reply.Body = replaced{io.MultiReader(&h.held, reply.Body), reply.Body}
			return err
		}
	}
	data, err := o.whole(h.held.Bytes())
	reply.Body, reply.ContentLength = replaced{bytes.NewReader(data), reply.Body}, int64(len(data))
	return err
}

type replaced struct {
	io.Reader
	io.Closer
}

// holder has the part of a message that has arrived.
type holder struct {
	*outbound
	held bytes.Buffer
	need need
}

// holdsOn reports whether to wait for more of the message. If not, it passes as it is, unless there is an error.
func (h *holder) holdsOn() (bool, error) {
	size := h.held.Len()
	if size <= maxHeld && h.flight.replyMemory.resize(size) {
		return true, nil
	}
	if h.need == undecided {
		h.need = h.needOf(h.held.Bytes())
	}
	switch {
	case h.need != noNeed && size <= maxWhole && h.flight.replyMemory.resize(size):
		return true, nil
	case h.need != toCheck:
		return false, nil
	case size > maxWhole:
		return false, errTooLong
	}
	return false, errNoMemory
}

// events is an event stream that holds each event back until it is whole and prepared.
type events struct {
	io.ReadCloser
	holder
	splitter mcpwire.EventSplitter
	ready    bytes.Buffer
	passing  bool // the event is large, and the rest of it is not held
	err      error
}

func (e *events) Read(p []byte) (int, error) {
	if len(p) == 0 {
		return 0, nil
	}
	for e.ready.Len() == 0 && e.err == nil {
		n, err := e.ReadCloser.Read(p)
		e.err = e.take(p[:n])
		if e.err == nil && errors.Is(err, io.EOF) && e.held.Len() > 0 {
			e.err = e.release() // some servers leave out the last empty line, and some clients accept that
		}
		if e.err == nil {
			e.err = err
		}
	}
	if e.ready.Len() == 0 {
		return 0, e.err
	}
	n, _ := e.ready.Read(p)
	if e.ready.Len() == 0 { // a quiet stream keeps no memory
		e.ready = bytes.Buffer{}
		e.flight.replyMemory.resize(e.held.Len())
	}
	return n, nil
}

func (e *events) take(p []byte) error {
	for len(p) > 0 {
		n, done := e.splitter.Next(p)
		part := p[:n]
		p = p[n:]
		if e.passing {
			e.ready.Write(part)
			e.passing = !done
			continue
		}
		e.held.Write(part)
		next := e.holdOrPass
		if done || bytes.Equal(e.held.Bytes(), []byte("\n")) { // the late half of a CRLF
			next = e.release
		}
		if err := next(); err != nil {
			return err
		}
	}
	return nil
}

func (e *events) holdOrPass() error {
	holds, err := e.holdsOn()
	if !holds && err == nil {
		e.ready.Write(e.takeHeld())
		e.passing = true
	}
	return err
}

// takeHeld returns what has been held, with the event's id sealed.
func (e *events) takeHeld() []byte {
	raw := e.held.Bytes()
	e.held, e.need = bytes.Buffer{}, undecided
	return mcpwire.ReplaceEventID(raw, e.sealEventID)
}

func (e *events) release() (err error) {
	raw := e.takeHeld()
	// Every GET stream filters, so the endpoint event of HTTP+SSE never takes this short way.
	if !e.filters && !e.isList() && !e.mayNameHandle(raw) {
		e.ready.Write(raw)
		return nil
	}
	event := mcpwire.ParseEvent(raw)
	before := event.Data
	if event.Name == "endpoint" && e.out.method == http.MethodGet {
		e.out.inSession = true // it is the stream of the HTTP+SSE transport
		event.Data, err = e.publicEndpoint(e.out.caller, string(before))
	} else {
		event.Data, err = e.message(before)
	}
	if err != nil {
		return err
	}
	if !bytes.Equal(before, event.Data) {
		raw = event.Bytes()
	}
	e.ready.Write(raw)
	return nil
}
