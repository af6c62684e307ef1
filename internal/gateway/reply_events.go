package gateway

import (
	"bytes"
	"errors"
	"io"
	"net/http"

	"github.com/usher-mcp/usher/internal/mcpwire"
)

// editedEvents is a backend's event stream as the client gets it.
// It holds each event back until it is whole and edited.
type editedEvents struct {
	io.ReadCloser
	editor   *replyEditor
	splitter mcpwire.EventSplitter
	held     heldMessage
	passing  bool         // the current event is large, and the rest of it is not held
	ready    bytes.Buffer // for the client
	err      error        // follows ready
}

func (s *editedEvents) Read(p []byte) (int, error) {
	if len(p) == 0 {
		return 0, nil
	}
	for s.ready.Len() == 0 && s.err == nil {
		s.err = s.fill(p)
	}
	if s.ready.Len() == 0 {
		return 0, s.err
	}
	n, _ := s.ready.Read(p)
	if s.ready.Len() == 0 { // a quiet stream keeps no memory
		s.ready = bytes.Buffer{}
		s.editor.inFlight.replyMemory.resize(s.held.Len())
	}
	return n, nil
}

// fill reads from the backend once, through buffer.
func (s *editedEvents) fill(buffer []byte) error {
	n, readErr := s.ReadCloser.Read(buffer)
	if err := s.split(buffer[:n]); err != nil {
		return err
	}
	// Some servers leave out the empty line after their last event, and some clients accept that.
	if errors.Is(readErr, io.EOF) && s.held.Len() > 0 {
		if err := s.release(); err != nil {
			return err
		}
	}
	return readErr
}

// split deals bytes from the backend out to the events that they belong to.
func (s *editedEvents) split(p []byte) error {
	for len(p) > 0 {
		n, done := s.splitter.Next(p)
		if err := s.addPart(p[:n], done); err != nil {
			return err
		}
		p = p[n:]
	}
	return nil
}

// addPart is given the next bytes of one event. done says that they are its last.
func (s *editedEvents) addPart(part []byte, done bool) error {
	if s.passing {
		s.ready.Write(part)
		s.passing = !done
		return nil
	}
	s.held.Write(part)
	// The last event may have ended in a CRLF that a read cut in two. The client may be waiting for its LF.
	isRestOfCRLF := bytes.Equal(s.held.Bytes(), []byte("\n"))
	if done || isRestOfCRLF {
		return s.release()
	}
	holds, err := s.held.reserve()
	if err != nil {
		return err
	}
	if !holds { // the event is large, and nothing in it needs a check
		s.ready.Write(s.takeHeld())
		s.passing = true
	}
	return nil
}

// takeHeld returns what has been held, with the event's id sealed.
func (s *editedEvents) takeHeld() []byte {
	raw := s.held.Bytes()
	s.held = heldMessage{editor: s.editor}
	return mcpwire.ReplaceEventID(raw, s.editor.sealEventID)
}

// release makes the event that has been held ready.
func (s *editedEvents) release() error {
	edited, err := s.editor.editEvent(s.takeHeld())
	s.ready.Write(edited)
	return err
}

// editEvent returns what the client gets for a whole event.
func (e *replyEditor) editEvent(raw []byte) (_ []byte, err error) {
	// Every GET stream filters, so the endpoint event of HTTP+SSE never takes this short way.
	if !e.filters && !e.comparesTools() && !e.isList() && !e.mayNameHandle(raw) {
		return raw, nil
	}
	event := mcpwire.ParseEvent(raw)
	original := event.Data
	if event.Name == mcpwire.EventEndpoint && e.out.Method == http.MethodGet {
		e.out.inSession = true // the stream is a session of HTTP+SSE
		event.Data, err = e.sealEndpoint(string(original))
	} else {
		event.Data, err = e.editMessage(original)
	}
	if err != nil {
		return nil, err
	}
	if bytes.Equal(original, event.Data) {
		return raw, nil
	}
	return event.Bytes(), nil
}
