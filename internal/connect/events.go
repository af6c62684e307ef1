package connect

import (
	"bufio"
	"bytes"
	"io"
	"strconv"
	"time"

	"golang.org/x/net/http/httpguts"

	"github.com/usher-mcp/usher/internal/mcpwire"
)

// events reads a stream of server-sent events, which may go on over several connections.
type events struct {
	lastID string
	retry  time.Duration // how long the server wants a client to wait before it connects again

	in       *bufio.Reader
	splitter mcpwire.EventSplitter
}

func newEvents() *events { return &events{retry: time.Second} }

// from goes on with another connection.
func (e *events) from(body io.Reader) *events {
	e.in, e.splitter = bufio.NewReader(body), mcpwire.EventSplitter{}
	return e
}

// next returns the next event that has data. One that the connection cut short is dropped.
func (e *events) next() (mcpwire.Event, error) {
	var raw []byte
	for {
		if _, err := e.in.Peek(1); err != nil {
			return mcpwire.Event{}, err
		}
		chunk, _ := e.in.Peek(e.in.Buffered()) // these two cannot fail within the buffer
		n, done := e.splitter.Next(chunk)
		raw = append(raw, chunk[:n]...)
		_, _ = e.in.Discard(n)
		if len(raw) > maxMessage {
			return mcpwire.Event{}, errTooLong
		} else if !done {
			continue
		}
		e.note(raw)
		if event := mcpwire.ParseEvent(raw); len(bytes.TrimSpace(event.Data)) > 0 {
			return event, nil
		}
		raw = nil
	}
}

// note keeps an event's id and retry.
func (e *events) note(raw []byte) {
	for line := range mcpwire.EventLines(raw) {
		if value, ok := bytes.CutPrefix(line, []byte("id:")); ok && httpguts.ValidHeaderFieldValue(string(value)) {
			e.lastID = string(bytes.TrimPrefix(value, []byte(" ")))
		} else if value, ok := bytes.CutPrefix(line, []byte("retry:")); ok {
			if ms, err := strconv.ParseUint(string(bytes.TrimSpace(value)), 10, 32); err == nil {
				e.retry = time.Duration(ms) * time.Millisecond
			}
		}
	}
}
