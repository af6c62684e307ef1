package gateway

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/http"

	"github.com/usher-mcp/usher/internal/gate"
	"github.com/usher-mcp/usher/internal/rpc"
)

const (
	maxHeld = 1 << 20  // of a message that does not begin like a list; the rest of it streams
	maxList = 32 << 20 // of one that does
)

var errLongList = fmt.Errorf("a list is larger than %d MiB; the backend must send it in pages", maxList>>20)

// censor changes the messages of one reply on their way to the client.
type censor struct {
	*flight
	modern bool
	list   bool // the request asked for one
	opens  bool // the reply may be the stream of the HTTP+SSE transport
}

// censor hides what the caller may not see: in body, if the reply has been read into it, or else in reply.Body.
func (f *flight) censor(r *http.Request, call *rpc.Call, reply *http.Response, streams bool, body []byte) (_ []byte, err error) {
	if !f.server.gate.Hides(f.caller) && (!streams || !f.listens) { // rules may come while a stream is open
		return body, nil
	}
	if coding := reply.Header.Get("Content-Encoding"); coding != "" {
		return nil, badGateway("%s answered in the encoding %q, which cannot be checked; it must send plain text or gzip", f.server.backend.address, coding)
	}
	c := censor{f, rpc.IsModern(r.Header), gate.IsList(call.Method) && reply.StatusCode == http.StatusOK, r.Method == http.MethodGet}
	switch {
	case streams:
		reply.Body = &events{ReadCloser: reply.Body, censor: c}
	case body != nil:
		body, err = c.small(body, reply.StatusCode)
	default:
		err = c.whole(reply)
	}
	if err != nil {
		return nil, badGateway("cannot check the reply of %s: %w", f.server.backend.address, err)
	}
	return body, nil
}

func (c censor) message(data []byte) ([]byte, error) {
	if !gate.MayList(data) && (!c.list || len(bytes.TrimSpace(data)) == 0) {
		return data, nil
	}
	s, caller := c.server.current(), c.callerNow()
	if s == nil {
		return nil, errors.New("the server has been removed")
	}
	if !s.gate.Hides(caller) {
		return data, nil
	}
	return s.gate.Filter(caller, data, c.modern)
}

// whole censors a reply that is one message.
func (c censor) whole(reply *http.Response) error {
	held := bytes.NewBuffer(make([]byte, 0, min(max(reply.ContentLength, 0), maxHeld)+bytes.MinRead))
	if _, err := held.ReadFrom(io.LimitReader(reply.Body, maxHeld)); err != nil {
		return err
	}
	if held.Len() == maxHeld {
		if !c.list && !gate.BeginsList(held.Bytes()) {
			reply.Body = replaced{io.MultiReader(held, reply.Body), reply.Body}
			return nil
		}
		if _, err := held.ReadFrom(io.LimitReader(reply.Body, maxList)); err != nil {
			return err
		} else if held.Len() > maxList {
			return errLongList
		}
	}
	data, err := c.small(held.Bytes(), reply.StatusCode)
	reply.Body, reply.ContentLength = replaced{bytes.NewReader(data), reply.Body}, int64(len(data))
	return err
}

// small censors a reply that is one message, and is in memory.
func (c censor) small(body []byte, status int) ([]byte, error) {
	data, err := c.message(body)
	if err != nil && status != http.StatusOK {
		return body, nil // an error page
	}
	return data, err
}

type replaced struct {
	io.Reader
	io.Closer
}

// events is an event stream that holds each event back until it is whole and censored.
type events struct {
	io.ReadCloser
	censor
	splitter    rpc.EventSplitter
	held, ready bytes.Buffer
	suspect     bool // what is held is large, and begins like a list
	passing     bool // it was large and did not, so the rest of it is not held
	err         error
}

func (e *events) Read(p []byte) (int, error) {
	for e.ready.Len() == 0 && e.err == nil {
		n, err := e.ReadCloser.Read(p)
		if e.err = e.take(p[:n]); e.err == nil && errors.Is(err, io.EOF) && e.held.Len() > 0 {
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
	if e.ready.Len() == 0 {
		e.ready = bytes.Buffer{} // a quiet stream keeps no memory
	}
	return n, nil
}

func (e *events) take(p []byte) error {
	for len(p) > 0 {
		n, done := e.splitter.Next(p)
		if e.passing {
			e.ready.Write(p[:n])
		} else {
			e.held.Write(p[:n])
		}
		p = p[n:]
		switch size := e.held.Len(); {
		case done || size == 1 && e.held.Bytes()[0] == '\n': // the late half of a CRLF
			if err := e.release(); err != nil {
				return err
			}
		case size > maxList:
			return errLongList
		case size > maxHeld && !e.suspect:
			if e.suspect = e.list || gate.BeginsList(e.held.Bytes()); !e.suspect {
				e.ready.Write(e.held.Bytes())
				e.held, e.passing = bytes.Buffer{}, true
			}
		}
	}
	return nil
}

func (e *events) release() (err error) {
	raw := e.held.Bytes()
	e.held, e.suspect, e.passing = bytes.Buffer{}, false, false
	event := rpc.ParseEvent(raw)
	before := event.Data
	if event.Name == "endpoint" && e.opens {
		event.Data, err = e.server.publicEndpoint(e.caller, string(before))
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
