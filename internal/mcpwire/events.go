package mcpwire

import (
	"bytes"
	"fmt"
	"io"
	"iter"
	"net/http"
	"strings"
)

const byteOrderMark = "\ufeff"

// IsEventStream reports whether a reply with this header is a stream of server-sent events.
func IsEventStream(h http.Header) bool {
	mediaType, _, _ := strings.Cut(h.Get("Content-Type"), ";")
	return strings.EqualFold(strings.TrimSpace(mediaType), TypeEventStream)
}

// EventSplitter finds where events end in a stream of server-sent events, whose
// lines may end in LF, CRLF or CR. It copies nothing, so that an intermediary can
// pass an event on byte for byte. The zero value is at the start of a stream.
type EventSplitter struct {
	inLine  bool // the current line has begun
	afterCR bool // the last byte was a CR, so an LF that follows belongs to it
}

// Next returns how many bytes of p belong to the current event, and whether they finish it.
func (s *EventSplitter) Next(p []byte) (n int, done bool) {
	for n < len(p) {
		length := bytes.IndexAny(p[n:], "\r\n")
		if length < 0 {
			*s = EventSplitter{inLine: true}
			return len(p), false
		}
		lineEnd := p[n+length]
		n += length + 1
		isEmptyLine := length == 0 && !s.inLine
		isRestOfCRLF := length == 0 && s.afterCR && lineEnd == '\n'

		*s = EventSplitter{afterCR: lineEnd == '\r'}
		if s.afterCR && n < len(p) && p[n] == '\n' {
			n++
			s.afterCR = false
		}
		if isEmptyLine && !isRestOfCRLF {
			return n, true
		}
	}
	return n, false
}

// ReplaceEventID returns the bytes of an event, or of its beginning, with each id changed. An empty id,
// which makes a client forget the last one, stays. So does a last line that is unfinished.
func ReplaceEventID(raw []byte, change func(id string) string) []byte {
	output := splicer{in: raw}
	for end, id := range eventIDs(raw) {
		output.replace(end-len(id), end, []byte(change(string(id))))
	}
	return output.bytes()
}

// HasEventID reports whether a finished line of raw gives an event an id.
func HasEventID(raw []byte) bool {
	for range eventIDs(raw) {
		return true
	}
	return false
}

// eventIDs yields each id in raw that is not empty, after the offset at which it ends.
func eventIDs(raw []byte) iter.Seq2[int, []byte] {
	return func(yield func(int, []byte) bool) {
		start := 0
		for {
			length := bytes.IndexAny(raw[start:], "\r\n")
			if length < 0 {
				return
			}
			end := start + length
			line := bytes.TrimPrefix(raw[start:end], []byte(byteOrderMark))
			id, isID := bytes.CutPrefix(line, []byte("id:"))
			id = bytes.TrimPrefix(id, []byte(" "))
			if isID && len(id) > 0 && !yield(end, id) {
				return
			}
			start = end + 1
		}
	}
}

// Event is one server-sent event.
type Event struct {
	Name  string
	Data  []byte
	other [][]byte // its lines besides data
}

// WriteMessageEvent writes the event that carries a message, which must be one line.
func WriteMessageEvent(w io.Writer, message []byte) error {
	return WriteEvent(w, EventMessage, "", message)
}

// WriteEvent writes an event whose data is one line. id may be "".
func WriteEvent(w io.Writer, name, id string, data []byte) error {
	idLine := ""
	if id != "" {
		idLine = "id: " + id + "\n"
	}
	_, err := fmt.Fprintf(w, "%sevent: %s\ndata: %s\n\n", idLine, name, data)
	return err
}

func isLineEnd(r rune) bool { return r == '\r' || r == '\n' }

// eventLines yields the lines of one event, which may begin with the LF of the last event's CRLF.
//
// A byte-order mark may lead the first line. Any other line that begins with one is no field. It is left out,
// because a rewritten event could have it as its first line, where it would become a field.
func eventLines(raw []byte) iter.Seq[[]byte] {
	mark := []byte(byteOrderMark)
	raw = bytes.TrimPrefix(bytes.TrimLeft(raw, "\r\n"), mark)
	return func(yield func([]byte) bool) {
		// Two searches for one byte each are many times faster than one for either.
		for upToLF := range bytes.SplitSeq(raw, []byte("\n")) {
			for line := range bytes.SplitSeq(upToLF, []byte("\r")) {
				if len(line) > 0 && !bytes.HasPrefix(line, mark) && !yield(line) {
					return
				}
			}
		}
	}
}

// ParseEvent reads the bytes of one event.
func ParseEvent(raw []byte) Event {
	var e Event
	var data [][]byte
	for line := range eventLines(raw) {
		field, value, _ := bytes.Cut(line, []byte(":"))
		value = bytes.TrimPrefix(value, []byte(" "))
		if string(field) == "data" {
			data = append(data, value)
			continue
		}
		if string(field) == "event" {
			e.Name = string(value)
		}
		e.other = append(e.other, line)
	}
	e.Data = bytes.Join(data, []byte("\n"))
	return e
}

// Bytes writes e with its name, id, retry and comments as they were.
func (e Event) Bytes() []byte {
	var b bytes.Buffer
	for _, line := range e.other {
		b.Write(line)
		b.WriteByte('\n')
	}
	for line := range bytes.FieldsFuncSeq(e.Data, isLineEnd) {
		b.WriteString("data: ")
		b.Write(line)
		b.WriteByte('\n')
	}
	b.WriteByte('\n')
	return b.Bytes()
}
