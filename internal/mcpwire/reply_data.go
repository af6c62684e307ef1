package mcpwire

import (
	"bytes"
	"errors"
	"io"
	"sync"
)

const (
	minReplyBuffer = 512
	maxReplyBuffer = 64 << 10
	// maxFieldLine is how much is kept of a line that is not data.
	maxFieldLine = 4 << 10
)

// errEventEnd follows the data of each event.
var errEventEnd = errors.New("the event has ended")

// replyData yields the data of a reply in pieces, with a space for each line break. A body of JSON is all data.
type replyData struct {
	body     io.Reader
	isStream bool
	onField  func(name, value []byte) // for each line of a stream that is not data; value is nil if it is too long

	small   [minReplyBuffer]byte
	large   *[maxReplyBuffer]byte // see nextBuffer
	unread  []byte                // of one of the two
	wasFull bool                  // the last read filled its buffer
	err     error                 // of body

	line    []byte // the current line, unless that is data
	inData  bool   // the current line has begun with "data:"
	afterCR bool   // an LF that follows belongs to that CR
}

// next returns the next piece, which is valid until the next call. inMessage says that more is known to be coming.
func (d *replyData) next(inMessage bool) ([]byte, error) {
	for {
		if err := d.fill(inMessage); err != nil {
			return nil, err
		}
		if !d.isStream {
			return blankLineBreaks(d.take(len(d.unread))), nil
		}
		piece, err := d.readInStream()
		if len(piece) > 0 || err != nil {
			return piece, err
		}
	}
}

// fill waits until something is unread.
func (d *replyData) fill(inMessage bool) error {
	for len(d.unread) == 0 {
		if d.err != nil {
			d.releaseLarge()
			return d.err
		}
		buffer := d.nextBuffer(inMessage)
		var n int
		n, d.err = d.body.Read(buffer)
		d.unread = buffer[:n]
		d.wasFull = n == len(buffer)
	}
	return nil
}

var largeReplyBuffers = sync.Pool{New: func() any { return new([maxReplyBuffer]byte) }}

// nextBuffer returns a large buffer only during a long message.
func (d *replyData) nextBuffer(inMessage bool) []byte {
	if d.large == nil && inMessage && d.wasFull {
		d.large, _ = largeReplyBuffers.Get().(*[maxReplyBuffer]byte)
	}
	if d.large != nil && inMessage {
		return d.large[:]
	}
	d.releaseLarge()
	return d.small[:]
}

// releaseLarge may be called only when nothing is unread.
func (d *replyData) releaseLarge() {
	if d.large != nil {
		largeReplyBuffers.Put(d.large)
		d.large = nil
		d.unread = nil
	}
}

func (d *replyData) take(n int) []byte {
	piece := d.unread[:n]
	d.unread = d.unread[n:]
	return piece
}

// readInStream reads the end of a line, or else as much of a line as has come. It returns what of that is data.
func (d *replyData) readInStream() ([]byte, error) {
	first := d.unread[0]
	isRestOfCRLF := d.afterCR && first == '\n'
	d.afterCR = first == '\r'
	switch {
	case isRestOfCRLF:
		d.take(1)
		return nil, nil
	case isLineEnd(rune(first)):
		return d.endLine(d.take(1))
	}

	part := d.take(lineLength(d.unread))
	for !d.inData && len(part) > 0 && len(d.line) < maxFieldLine {
		d.line = append(d.line, part[0])
		d.inData = part[0] == ':' && string(d.lineWithoutMark()) == "data:"
		part = part[1:]
	}
	if !d.inData {
		return nil, nil
	}
	return part, nil
}

func (d *replyData) lineWithoutMark() []byte { return bytes.TrimPrefix(d.line, []byte(byteOrderMark)) }

func (d *replyData) endLine(lineBreak []byte) (data []byte, err error) {
	name, value, _ := bytes.Cut(d.lineWithoutMark(), []byte(":"))
	switch {
	case len(d.line) == 0:
		err = errEventEnd
	case d.inData:
		data = blankLineBreaks(lineBreak)
	case len(d.line) == maxFieldLine:
		d.onField(name, nil)
	default:
		d.onField(name, bytes.TrimPrefix(value, []byte(" ")))
	}
	d.line = d.line[:0]
	d.inData = false
	return data, err
}

// blankLineBreaks overwrites each CR and LF in p with a space, and returns p.
func blankLineBreaks(p []byte) []byte {
	for _, lineBreak := range []byte("\r\n") {
		rest := p
		for at := bytes.IndexByte(rest, lineBreak); at >= 0; at = bytes.IndexByte(rest, lineBreak) {
			rest[at] = ' '
			rest = rest[at+1:]
		}
	}
	return p
}
