package mcpwire

import (
	"bytes"
	"iter"
)

const byteOrderMark = "\ufeff"

// EventSplitter finds where events end in a stream of server-sent events, whose
// lines may end in LF, CRLF or CR. It copies nothing, so that an intermediary can
// pass an event on byte for byte. The zero value is at the start of a stream.
type EventSplitter struct{ inLine, afterCR bool }

// Next returns how many bytes of p belong to the current event, and whether they finish it.
func (s *EventSplitter) Next(p []byte) (n int, done bool) {
	for n < len(p) {
		i := bytes.IndexAny(p[n:], "\r\n")
		if i < 0 {
			s.inLine, s.afterCR = true, false
			return len(p), false
		}
		c, wasCR, empty := p[n+i], s.afterCR && i == 0, !s.inLine && i == 0
		n += i + 1
		s.inLine, s.afterCR = false, c == '\r'
		if s.afterCR && n < len(p) && p[n] == '\n' {
			n, s.afterCR = n+1, false
		}
		if empty && (c != '\n' || !wasCR) {
			return n, true
		}
	}
	return n, false
}

// ReplaceEventID returns the bytes of an event, or of its beginning, with each id changed. An empty id,
// which makes a client forget the last one, stays. So does a last line that is unfinished.
func ReplaceEventID(raw []byte, change func(id string) string) []byte {
	var out []byte
	copied := 0
	for start := 0; ; {
		length := bytes.IndexAny(raw[start:], "\r\n")
		if length < 0 {
			break
		}
		end := start + length
		id, isID := bytes.CutPrefix(bytes.TrimPrefix(raw[start:end], []byte(byteOrderMark)), []byte("id:"))
		id = bytes.TrimPrefix(id, []byte(" "))
		if isID && len(id) > 0 {
			out = append(out, raw[copied:end-len(id)]...)
			out = append(out, change(string(id))...)
			copied = end
		}
		start = end + 1
	}
	if copied == 0 {
		return raw
	}
	return append(out, raw[copied:]...)
}

// Event is one server-sent event.
type Event struct {
	Name  string
	Data  []byte
	other [][]byte // its lines besides data
}

// EventLines yields the lines of one event, which may follow the late half of a CRLF. A byte-order mark may lead the
// first. Any other line that begins with one is no field, and is left out so that no rewriting can make it the first.
func EventLines(raw []byte) iter.Seq[[]byte] {
	mark := []byte(byteOrderMark)
	raw = bytes.TrimPrefix(bytes.TrimLeft(raw, "\r\n"), mark)
	return func(yield func([]byte) bool) {
		for line := range bytes.FieldsFuncSeq(raw, func(r rune) bool { return r == '\r' || r == '\n' }) {
			if !bytes.HasPrefix(line, mark) && !yield(line) {
				return
			}
		}
	}
}

// ParseEvent reads the bytes of one event.
func ParseEvent(raw []byte) (e Event) {
	var data [][]byte
	for line := range EventLines(raw) {
		field, value, _ := bytes.Cut(line, []byte(":"))
		value = bytes.TrimPrefix(value, []byte(" "))
		switch string(field) {
		case "data":
			data = append(data, value)
			continue
		case "event":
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
	for line := range bytes.FieldsFuncSeq(e.Data, func(r rune) bool { return r == '\r' || r == '\n' }) {
		b.WriteString("data: ")
		b.Write(line)
		b.WriteByte('\n')
	}
	b.WriteByte('\n')
	return b.Bytes()
}
