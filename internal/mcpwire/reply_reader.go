package mcpwire

import (
	"bytes"
	"cmp"
	"errors"
	"io"
	"strconv"
	"strings"
	"time"

	"golang.org/x/net/http/httpguts"
)

// MaxStart is how many bytes of a message a ReplyReader holds.
const MaxStart = 16 << 10

// ErrNotJSON is the error of a ReplyReader or a Rewriter for a message with a wrong syntax,
// or with a value that CheckAt refuses.
var ErrNotJSON = errors.New("the message is not well-formed JSON-RPC")

// ReplyReader reads the messages in a reply, which is a body of JSON or a stream of events, in constant memory.
// It takes batches apart. It follows only strings and brackets, and leaves the rest of the syntax to a Rewriter.
type ReplyReader struct {
	// LastID is the id of the last event that has arrived whole, with which to resume the stream.
	LastID string
	// Retry is how long the server wants a client to wait before it connects again, or 0.
	Retry time.Duration

	data    replyData
	piece   []byte // the data that comes next
	current *ReplyMessage

	// These are about the current event.
	name     string
	id       string
	hasID    bool
	inBatch  bool
	hasEnded bool // and its name stays only for a message that has ended with it
	isSpent  bool // it can have no further message
	position messagePosition
}

// messagePosition is how far a message has been read. The zero value is between messages.
type messagePosition struct {
	stringSkipper
	depth  int
	inText bool // the data is not JSON, and ends with its event
}

func (p *messagePosition) inMessage() bool { return p.depth > 0 || p.inText }

// ReplyMessage is one message of a reply. Data that is neither an object nor a batch, such as the address in an
// endpoint event, is a message too, and has no kind.
type ReplyMessage struct {
	// Event is the name that the event has been given before its data ended. The default is EventMessage.
	Event string

	// These are the message's kind, as far as Start tells. In a message that is not whole the id may be yet to come.
	Method     string
	ID         []byte // as written
	IsResponse bool   // it has a result or an error, and no method

	// Start is the first MaxStart bytes. It has no line break, and is the caller's to keep.
	Start []byte
	// IsWhole says that Start is all of the message.
	IsWhole bool

	from *ReplyReader // nil once nothing more can come from it
	read int          // of Start
	err  error        // for when from is nil
}

// NewReplyReader returns a reader of body. IsEventStream tells isStream.
func NewReplyReader(body io.Reader, isStream bool) *ReplyReader {
	r := &ReplyReader{data: replyData{body: body, isStream: isStream}}
	r.data.onField = r.noteField
	return r
}

// Next skips what is left of the last message, and returns the next one as soon as its Start has come.
// At the end of the reply it returns io.EOF, or io.ErrUnexpectedEOF if that is within a message.
// After ErrNotJSON it can go on with the next event.
func (r *ReplyReader) Next() (*ReplyMessage, error) {
	if err := r.skipCurrent(); err != nil {
		return nil, err
	}
	if err := r.seekMessage(); err != nil {
		return nil, err
	}
	m := &ReplyMessage{err: io.EOF}
	for r.position.inMessage() && len(m.Start) < MaxStart {
		part, err := r.readInMessage(MaxStart - len(m.Start))
		if err != nil {
			return nil, err
		}
		m.Start = append(m.Start, part...)
	}
	m.Event = cmp.Or(r.name, EventMessage)
	m.IsWhole = !r.position.inMessage()
	if m.IsWhole {
		m.Start = trimSpaceAtEnd(m.Start)
	} else {
		m.from = r
		r.current = m
	}
	m.readKind()
	return m, nil
}

// HasArrived reports whether the end of the reply has come, so that Next will not wait.
func (r *ReplyReader) HasArrived() bool { return r.data.err != nil }

var errSkipped = errors.New("the rest of the message has been skipped")

func (r *ReplyReader) skipCurrent() error {
	if r.current != nil && r.current.from != nil {
		r.current.end(errSkipped)
	}
	r.current = nil
	for r.position.inMessage() {
		if _, err := r.readInMessage(maxReplyBuffer); err != nil {
			return err
		}
	}
	return nil
}

// seekMessage reads up to the first byte of a message.
func (r *ReplyReader) seekMessage() error {
	for {
		r.piece = bytes.TrimLeft(r.piece, " \t")
		if len(r.piece) == 0 || r.isSpent {
			if err := r.nextPiece(); err != nil {
				return err
			}
			continue
		}
		switch first := r.piece[0]; {
		case first == '{':
			r.position.depth = beforeFirstBracket
			return nil
		case first == '[' && !r.inBatch:
			r.inBatch = true
		case !r.inBatch:
			r.position.inText = true
			return nil
		case first == ']':
			r.inBatch = false
			r.isSpent = true
		case first != ',':
			r.inBatch = false
			r.isSpent = true
			return ErrNotJSON
		}
		r.piece = r.piece[1:]
	}
}

// beforeFirstBracket is the depth of a message that has been found. Each open bracket adds to it.
const beforeFirstBracket = 1

// nextPiece replaces r.piece. At the end of an event the new one is empty.
func (r *ReplyReader) nextPiece() error {
	if r.hasEnded {
		r.name = ""
		r.hasEnded = false
	}
	var err error
	r.piece, err = r.data.next(r.position.inMessage())
	isUnfinished := r.position.depth > 0 || r.inBatch
	switch {
	case err == nil:
		return nil
	case errors.Is(err, errEventEnd):
		r.endEvent()
		if isUnfinished {
			return ErrNotJSON
		}
		return nil
	case errors.Is(err, io.EOF) && isUnfinished:
		return io.ErrUnexpectedEOF
	case errors.Is(err, io.EOF) && r.position.inText:
		r.endEvent()
		return nil
	}
	return err
}

// readInMessage returns up to limit bytes of the current message. They are valid until the next call.
func (r *ReplyReader) readInMessage(limit int) ([]byte, error) {
	if len(r.piece) == 0 {
		if err := r.nextPiece(); err != nil {
			return nil, err
		}
	}
	part := r.piece[:min(len(r.piece), limit)]
	if r.position.depth > 0 {
		part = part[:r.position.advance(part)]
		if r.position.depth == 0 && !r.inBatch {
			r.isSpent = true
			r.keepID()
		}
	}
	r.piece = r.piece[len(part):]
	return part, nil
}

// advance returns how much of data belongs to the message.
func (p *messagePosition) advance(data []byte) (n int) {
	for n < len(data) && p.depth > 0 {
		if p.inString {
			n += p.skip(data[n:])
			continue
		}
		switch data[n] {
		case '"':
			p.inString = true
		case '{', '[':
			p.depth++
		case '}', ']':
			p.depth--
			if p.depth == beforeFirstBracket {
				p.depth = 0
			}
		}
		n++
	}
	return n
}

func (r *ReplyReader) noteField(name, value []byte) {
	switch string(name) {
	case "event":
		r.name = string(value)
	case "id":
		if httpguts.ValidHeaderFieldValue(string(value)) {
			r.id = string(value)
			r.hasID = true
		}
	case "retry":
		r.Retry = parseRetry(value, r.Retry)
	}
}

// parseRetry reads the value of an event's retry field.
func parseRetry(value []byte, fallback time.Duration) time.Duration {
	milliseconds, err := strconv.ParseUint(string(bytes.TrimSpace(value)), 10, 32)
	if err != nil {
		return fallback
	}
	return time.Duration(milliseconds) * time.Millisecond
}

func (r *ReplyReader) keepID() {
	if r.hasID {
		r.LastID = r.id
	}
}

func (r *ReplyReader) endEvent() {
	r.keepID()
	r.hasEnded = true
	r.hasID = false
	r.inBatch = false
	r.isSpent = false
	r.position = messagePosition{}
}

var errOtherCase = errors.New("a name is written in another letter case")

// readKind looks at the outermost members in Start. Of two with one name the last counts.
// A message has no kind if it has a member such as "Method", on which clients would disagree.
func (m *ReplyMessage) readKind() {
	hasAnswer := false
	pooled, _ := decoders.Get().(*pooledDecoder)
	defer decoders.Put(pooled)
	s := pooled.scan(m.Start)
	defer pooled.scan(nil) // so that the pool does not keep the message

	err := s.eachMember(func(name string) error { // the members before an error are of use too
		if name != "id" && name != "method" && (strings.EqualFold(name, "id") || strings.EqualFold(name, "method")) {
			return errOtherCase
		}
		hasAnswer = hasAnswer || name == "result" || name == "error"
		value, err := s.value()
		if err != nil || s.offset() == len(m.Start) { // a number at the very end may go on
			return ErrNotJSON
		}
		switch name {
		case "id":
			m.ID = value
		case "method":
			m.Method = Unquote(value)
		}
		return nil
	})
	if errors.Is(err, errOtherCase) {
		m.ID = nil
		m.Method = ""
		return
	}
	m.IsResponse = hasAnswer && m.Method == ""
}

// Read reads the message from its first byte, with a space for each line break. What lies beyond Start must be read
// before the next call of Next. A message that is cut short ends in an error.
func (m *ReplyMessage) Read(p []byte) (int, error) {
	if m.read < len(m.Start) || len(p) == 0 {
		n := copy(p, m.Start[m.read:])
		m.read += n
		return n, nil
	}
	for m.from != nil {
		part, err := m.from.readInMessage(len(p))
		if err != nil {
			m.end(err)
		} else if !m.from.position.inMessage() {
			m.end(io.EOF)
		}
		if len(part) > 0 {
			return copy(p, part), nil
		}
	}
	return 0, m.err
}

func (m *ReplyMessage) end(err error) {
	m.from = nil
	m.err = err
}
