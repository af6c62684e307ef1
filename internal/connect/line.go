package connect

import (
	"bytes"
	"errors"
	"fmt"

	"github.com/usher-mcp/usher/internal/mcpwire"
)

// line is a line of the stdio transport as it passes. It holds one message, or a batch of revision 2025-03-26.
type line struct {
	mcpwire.Message // empty for a batch
	raw             []byte
	messages        []mcpwire.Message // all of them
}

func parseLine(raw []byte) (*line, *mcpwire.Error) {
	messages, err := mcpwire.ParseAll(raw)
	if err != nil {
		return nil, err
	}
	l := &line{raw: raw, messages: messages}
	if !mcpwire.IsArray(raw) {
		l.Message = messages[0]
	}
	return l, nil
}

// parseReply is parseLine for what a server sends, which may span several lines.
func parseReply(raw []byte) (*line, error) {
	raw = bytes.TrimSpace(raw)
	if bytes.ContainsAny(raw, "\r\n") {
		var err error
		raw, err = mcpwire.OneLine(raw)
		if err != nil {
			return nil, errors.New("cannot read what the server sent: the message is not JSON")
		}
	}
	l, err := parseLine(raw)
	if err != nil {
		return nil, fmt.Errorf("cannot read what the server sent: %w", err)
	}
	return l, nil
}

// lineOf returns the line for a message of the relay's own.
func lineOf(m mcpwire.Message) *line {
	return &line{Message: m, raw: m.Bytes(), messages: []mcpwire.Message{m}}
}

// modernRevision returns the revision of a line that needs no session, or "". An initialize always begins a session.
func (l *line) modernRevision() string {
	if l.Method == mcpwire.MethodInitialize {
		return ""
	}
	return l.Revision()
}

// leadingID returns the id of a request that is readable only in part, or nil.
func leadingID(raw []byte) []byte {
	m, _ := mcpwire.Parse(raw) // it keeps what came before the error
	if !m.IsRequest() || !m.HasID() {
		return nil
	}
	return m.ID
}
