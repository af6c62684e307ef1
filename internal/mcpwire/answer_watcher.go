package mcpwire

import "bytes"

// AnswerWatcher learns what kind of response a request gets, from the bytes of the reply as they pass by.
// It holds none of them, and for the usual reply it allocates nothing. The zero value watches a body of JSON.
type AnswerWatcher struct {
	scanner answerScanner
	answer  Answer

	// The rest is for a stream of events.
	isStream    bool
	onAnswer    func(id []byte, answer Answer) // see ExpectAll
	isResumable bool
	isOtherKind bool // the current event has a name that is not "message"
	afterCR     bool // an LF that follows belongs to that CR
	inData      bool // the current line has begun with "data:"
	lineSize    int  // of lineStart
	lineStart   [24]byte
}

// ExpectStream makes w watch a stream of events for the response with this id.
func (w *AnswerWatcher) ExpectStream(id []byte) {
	w.isStream = true
	w.scanner.wantedID = id
}

// MaxWatchedID is the size in bytes of the longest id that ExpectAll reports whole.
const MaxWatchedID = maxTokenSize - 1

// ExpectAll makes w watch a stream of events to its end, and call onAnswer for each response.
// Answer then always returns NoAnswer.
func (w *AnswerWatcher) ExpectAll(onAnswer func(id []byte, answer Answer)) {
	w.isStream = true
	w.scanner.keepsID = true
	w.onAnswer = onAnswer
}

// Answer returns NoAnswer until the response has arrived whole.
func (w *AnswerWatcher) Answer() Answer { return w.answer }

// IsResumable reports whether an event has had an id, with which the client can ask for the rest on another stream.
func (w *AnswerWatcher) IsResumable() bool { return w.isResumable }

// Watch is given the next bytes of the reply.
func (w *AnswerWatcher) Watch(p []byte) {
	if !w.isStream {
		w.scanner.write(p)
		w.answer = w.scanner.answer
		return
	}
	for len(p) > 0 && w.answer == NoAnswer {
		if w.afterCR && p[0] == '\n' {
			p = p[1:]
		}
		length := lineLength(p)
		w.readInLine(p[:length])
		w.afterCR = length < len(p) && p[length] == '\r'
		if length == len(p) {
			return
		}
		w.endLine()
		p = p[length+1:]
	}
}

// End says that the reply has come to its proper end. Some servers leave out the empty line after their last event.
func (w *AnswerWatcher) End() {
	if w.isStream && w.answer == NoAnswer {
		w.endLine()
		w.endEvent()
	}
}

// lineLength returns how many bytes of p come before the first CR or LF. Two searches for one byte each are much
// faster than one search for either.
func lineLength(p []byte) int {
	p, _, _ = bytes.Cut(p, []byte("\n"))
	p, _, _ = bytes.Cut(p, []byte("\r"))
	return len(p)
}

func (w *AnswerWatcher) readInLine(p []byte) {
	for !w.inData && len(p) > 0 && w.lineSize < len(w.lineStart) {
		w.lineStart[w.lineSize] = p[0]
		w.lineSize++
		w.inData = p[0] == ':' && string(w.line()) == "data:"
		p = p[1:]
	}
	if w.inData {
		w.scanner.write(p)
	}
}

// line returns the start of the current line.
func (w *AnswerWatcher) line() []byte {
	return bytes.TrimPrefix(w.lineStart[:w.lineSize], []byte(byteOrderMark))
}

func (w *AnswerWatcher) endLine() {
	field, value, _ := bytes.Cut(w.line(), []byte(":"))
	value = bytes.TrimPrefix(value, []byte(" "))
	switch {
	case w.lineSize == 0:
		w.endEvent()
	case string(field) == "id":
		w.isResumable = len(value) > 0
	case string(field) == "event":
		w.isOtherKind = len(value) > 0 && string(value) != EventMessage
	}
	w.lineSize = 0
	w.inData = false
}

func (w *AnswerWatcher) endEvent() {
	switch {
	case w.isOtherKind, w.scanner.answer == NoAnswer:
	case w.onAnswer != nil:
		w.onAnswer(w.scanner.id, w.scanner.answer)
	default:
		w.answer = w.scanner.answer
	}
	w.isOtherKind = false
	w.scanner.reset()
}
