package mcpwire

import "bytes"

// Answer is the kind of response that a request has got.
type Answer int

// The kinds of Answer.
const (
	NoAnswer      Answer = iota // none has arrived whole
	ResultAnswer                // a result without isError
	FailedResult                // a result with isError
	InterimResult               // a result that asks for input, or that names a task which goes on
	ErrorAnswer                 // a JSON-RPC error
)

// member is a name that says something about the kind of a message.
type member int

const (
	otherMember member = iota
	idMember
	methodMember
	resultMember
	errorMember

	// These are members of result.
	isErrorMember
	resultTypeMember
	taskMember
	contentMember
)

var (
	membersOfMessage = map[string]member{
		`"id"`: idMember, `"method"`: methodMember, `"result"`: resultMember, `"error"`: errorMember,
	}
	membersOfResult = map[string]member{
		`"isError"`: isErrorMember, `"resultType"`: resultTypeMember, `"task"`: taskMember, `"content"`: contentMember,
	}
)

const (
	// maxEscapeGrowth is by what factor a string grows if each of its characters is written as \uXXXX.
	maxEscapeGrowth = 6
	// maxTokenSize is enough for each name and word that counts, however it is escaped.
	maxTokenSize = 16 * maxEscapeGrowth
)

// answerScanner finds the response among JSON messages that pass by in pieces. Like Outline, and for the same
// reason, it follows only strings and brackets, and leaves it to the client to judge the syntax.
// It looks at the members of a message and of its result, so no text deeper in either can mislead it.
type answerScanner struct {
	wantedID []byte // nil if any response will do
	answer   Answer
	keepsID  bool
	id       []byte // of the latest message, if keepsID is set

	depth    int
	inString bool
	escaped  bool   // the last byte was the backslash of an escape
	token    []byte // the name or value that is being read, cut at tokenLimit; of an object or list, its first byte
	buffer   [32]byte
	outer    member // the member of the message that is being read
	inner    member // the member of the result
	message  messageFacts
}

// messageFacts is what has been seen of one message.
type messageFacts struct {
	hasWantedID, hasOtherID        bool
	hasMethod, hasResult, hasError bool
	isError, isIncomplete          bool
	hasTask, hasContent            bool
}

// reset forgets what has been read.
func (s *answerScanner) reset() { *s = answerScanner{wantedID: s.wantedID, keepsID: s.keepsID} }

func (s *answerScanner) write(p []byte) {
	for len(p) > 0 && s.answer == NoAnswer {
		if s.inString {
			p = p[s.readString(p):]
			continue
		}
		s.readOutsideString(p[:1])
		p = p[1:]
	}
}

// readString returns how much of p belongs to the current string. It jumps from quote to quote, because nearly all
// of a large result is in strings.
func (s *answerScanner) readString(p []byte) (n int) {
	if s.escaped {
		s.escaped = false
		s.keep(p[:1])
		return 1
	}
	text, _, hasQuote := bytes.Cut(p, []byte(`"`))
	backslashes := len(text) - len(bytes.TrimRight(text, `\`))
	endsInEscape := backslashes%2 == 1
	if !hasQuote {
		s.escaped = endsInEscape
		s.keep(p)
		return len(p)
	}
	s.inString = endsInEscape
	s.keep(p[:len(text)+1])
	return len(text) + 1
}

// readOutsideString is given one byte.
func (s *answerScanner) readOutsideString(b []byte) {
	switch b[0] {
	case ' ', '\t', '\r', '\n':
	case '"':
		s.inString = true
		s.keep(b)
	case '{', '[':
		s.open(b)
	case '}', ']':
		s.close()
	case ':':
		s.endName()
	case ',':
		s.endValue()
	default:
		s.keep(b)
	}
}

func (s *answerScanner) open(bracket []byte) {
	if s.depth == 0 && bracket[0] == '[' { // a batch, whose messages are read one by one
		return
	}
	if s.depth == 1 && s.outer == resultMember && bracket[0] != '{' {
		s.outer = otherMember // a list is no result
	}
	s.keep(bracket)
	s.endValue()
	s.depth++
}

func (s *answerScanner) close() {
	if s.depth == 0 {
		return
	}
	s.endValue()
	s.depth--
	if s.depth == 0 {
		s.answer = s.message.answer(s.wantedID != nil)
		s.message = messageFacts{}
		s.outer = otherMember
	}
}

// isWatching reports whether the scanner is among the members of a message or of its result.
func (s *answerScanner) isWatching() bool {
	return s.depth == 1 || (s.depth == 2 && s.outer == resultMember)
}

func (s *answerScanner) keep(p []byte) {
	if !s.isWatching() {
		return
	}
	if s.token == nil {
		s.token = s.buffer[:0]
	}
	room := s.tokenLimit() - len(s.token)
	s.token = append(s.token, p[:min(len(p), room)]...)
}

func (s *answerScanner) tokenLimit() int { return maxTokenSize + maxEscapeGrowth*len(s.wantedID) }

// takeToken returns the token, with a string's escapes undone where it needs none. The next keep overwrites it.
func (s *answerScanner) takeToken() []byte {
	token := s.token
	s.token = s.token[:0]
	if len(token) < s.tokenLimit() && bytes.IndexByte(token, '\\') >= 0 {
		return Quote(Unquote(token))
	}
	return token
}

func (s *answerScanner) endName() {
	if !s.isWatching() {
		return
	}
	name := s.takeToken()
	if s.depth == 1 {
		s.outer = membersOfMessage[string(name)]
		s.inner = otherMember
	} else {
		s.inner = membersOfResult[string(name)]
	}
}

// endValue notes the value that has been read, if one has. Of two members with one name the last counts.
func (s *answerScanner) endValue() {
	if !s.isWatching() || len(s.token) == 0 {
		return
	}
	name := s.outer
	if s.depth == 2 {
		name = s.inner
	}
	value := s.takeToken()
	isSet := string(value) != "null"
	m := &s.message
	switch name {
	case idMember:
		m.hasWantedID = SameID(value, s.wantedID)
		m.hasOtherID = isSet && !m.hasWantedID
		if s.keepsID {
			s.id = bytes.Clone(value)
		}
	case methodMember:
		m.hasMethod = isSet
	case resultMember:
		m.hasResult = value[0] == '{'
	case errorMember:
		m.hasError = isSet
	case isErrorMember:
		m.isError = isSet && string(value) != "false"
	case resultTypeMember:
		m.isIncomplete = isSet && string(value) != `"complete"`
	case taskMember:
		m.hasTask = isSet
	case contentMember:
		m.hasContent = true
	case otherMember:
	}
}

// answer judges a whole message. An error without an id counts: a server sends one if it cannot read the request.
func (m messageFacts) answer(needsID bool) Answer {
	switch {
	case m.hasMethod, needsID && m.hasOtherID:
		return NoAnswer
	case m.hasError:
		return ErrorAnswer
	case !m.hasResult, needsID && !m.hasWantedID:
		return NoAnswer
	case m.isError:
		return FailedResult
	case m.isIncomplete, m.hasTask && !m.hasContent:
		return InterimResult
	}
	return ResultAnswer
}
