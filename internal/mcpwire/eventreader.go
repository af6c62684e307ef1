package mcpwire

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"time"

	"golang.org/x/net/http/httpguts"
)

// ErrEventTooLong is an EventReader's error for an event beyond its limit.
var ErrEventTooLong = errors.New("an event is too long")

// EventReader reads a stream of server-sent events as a client does. The stream may go on over several connections.
type EventReader struct {
	LastID string        // with which to resume the stream
	Retry  time.Duration // how long the server wants a client to wait before it connects again

	maxSize  int
	in       *bufio.Reader
	splitter EventSplitter
}

// NewEventReader returns a reader for events of at most maxSize bytes. Call From next.
func NewEventReader(maxSize int) *EventReader {
	return &EventReader{Retry: time.Second, maxSize: maxSize}
}

// From makes r go on with another connection, and returns r.
func (r *EventReader) From(body io.Reader) *EventReader {
	r.in = bufio.NewReader(body)
	r.splitter = EventSplitter{}
	return r
}

// Next returns the next event that has data. One that the connection cut short is dropped.
func (r *EventReader) Next() (Event, error) {
	for {
		raw, err := r.nextRaw()
		if err != nil {
			return Event{}, err
		}
		r.noteIDAndRetry(raw)
		event := ParseEvent(raw)
		if len(bytes.TrimSpace(event.Data)) > 0 {
			return event, nil
		}
	}
}

func (r *EventReader) nextRaw() (raw []byte, _ error) {
	for {
		if _, err := r.in.Peek(1); err != nil {
			return nil, err
		}
		chunk, _ := r.in.Peek(r.in.Buffered()) // neither Peek nor Discard can fail within the buffer
		n, done := r.splitter.Next(chunk)
		raw = append(raw, chunk[:n]...)
		_, _ = r.in.Discard(n)
		if len(raw) > r.maxSize {
			return nil, ErrEventTooLong
		}
		if done {
			return raw, nil
		}
	}
}

func (r *EventReader) noteIDAndRetry(raw []byte) {
	for line := range eventLines(raw) {
		if id, ok := bytes.CutPrefix(line, []byte("id:")); ok && httpguts.ValidHeaderFieldValue(string(id)) {
			r.LastID = string(bytes.TrimPrefix(id, []byte(" ")))
		}
		if retry, ok := bytes.CutPrefix(line, []byte("retry:")); ok {
			r.Retry = parseRetry(retry, r.Retry)
		}
	}
}
