package mcpwire

import (
	"bytes"
	"errors"
	"io"
	"iter"
	"math/bits"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/go-json-experiment/json/jsontext"
)

const (
	// MaxRewrittenValue is the size in bytes of the longest number, and of the longest string or name that a Rewriter
	// has to look at.
	MaxRewrittenValue = 64 << 10
	// maxNesting is the Go SDK's limit. Its client closes the whole connection at a message that goes deeper.
	maxNesting = 1000
)

// ErrValueTooLong is a Rewriter's error for a value beyond MaxRewrittenValue.
var ErrValueTooLong = errors.New("a value that has to be rewritten is longer than 64 KiB")

// rewriteSet has a bit for each Rewrite.
type rewriteSet uint64

const maxRewrites = 64

// all yields the index of each one.
func (s rewriteSet) all() iter.Seq[int] {
	return func(yield func(int) bool) {
		for rest := s; rest != 0; rest &= rest - 1 {
			if !yield(bits.TrailingZeros64(uint64(rest))) {
				return
			}
		}
	}
}

// place is where a value lies, as far as the rewrites care.
type place struct {
	matching  rewriteSet // those whose paths begin with the names that lead here
	names     int        // how many names that is
	isRemoved bool       // nothing of the value is written
}

// container is an object or a list that is open.
type container struct {
	place
	closer     byte
	hasWritten bool       // one of its members or items
	present    rewriteSet // those whose next name is that of a member that has been written
}

// expectation is what the syntax allows next.
type expectation int

const (
	expectValue expectation = iota
	expectFirstItem
	expectFirstName
	expectName
	expectColon
	expectComma
	expectNothing
)

// rewritePass is the state of a Rewriter. It is written the input in pieces, and appends to out.
// It writes commas itself, since it knows only after a member's name whether that member stays.
type rewritePass struct {
	rewrites []Rewrite
	out      []byte

	open   []container
	here   place // of the next value
	expect expectation

	stringChecker
	inWord  bool // a number, true, false or null
	isHeld  bool // the current string or word goes to token, and not to out
	token   []byte
	replace func(value []byte) ([]byte, error) // for the current value, or nil
}

// begin readies r for a message. It keeps the room that the last one has needed.
func (r *rewritePass) begin(rewrites []Rewrite) {
	if len(rewrites) > maxRewrites {
		panic("mcpwire: too many rewrites")
	}
	*r = rewritePass{
		rewrites: rewrites,
		open:     r.open[:0],
		token:    r.token[:0],
		here:     place{matching: 1<<len(rewrites) - 1},
	}
}

func (r *rewritePass) write(p []byte) error {
	for len(p) > 0 {
		var n int
		var err error
		switch {
		case r.inString:
			n, err = r.check(p)
			if err == nil {
				err = r.continueToken(p[:n], !r.inString)
			}
		case r.inWord:
			n = wordLength(p)
			r.inWord = n == len(p)
			err = r.continueToken(p[:n], !r.inWord)
		default:
			n = 1
			err = r.readBetweenTokens(p[:1])
		}
		if err != nil {
			return err
		}
		p = p[n:]
	}
	return nil
}

// end says that the input has ended.
func (r *rewritePass) end() error {
	if r.inWord && len(r.open) == 0 {
		return r.continueToken(nil, true)
	}
	if r.expect != expectNothing {
		return io.ErrUnexpectedEOF
	}
	return nil
}

// wordLength returns how many bytes at the start of p could be part of a number, true, false or null.
func wordLength(p []byte) int {
	for i, b := range p {
		isInWord := 'a' <= b && b <= 'z' || '0' <= b && b <= '9' || b == '-' || b == '+' || b == '.' || b == 'E'
		if !isInWord {
			return i
		}
	}
	return len(p)
}

// readBetweenTokens is given one byte.
func (r *rewritePass) readBetweenTokens(one []byte) error {
	switch b := one[0]; {
	case b == ' ', b == '\t', b == '\r', b == '\n':
		return nil
	case b == '}', b == ']':
		return r.close(b)
	case b == ',' && r.expect == expectComma:
		r.expect = expectName
		if r.innermost().closer == ']' {
			r.expect = expectValue
		}
		return nil
	case b == ':' && r.expect == expectColon:
		r.expect = expectValue
		r.emit(one)
		return nil
	case b == '"' && r.expectsName():
		return r.beginName(one)
	case r.expect == expectValue, r.expect == expectFirstItem:
		return r.beginValue(one)
	}
	return ErrNotJSON
}

func (r *rewritePass) expectsName() bool {
	return r.expect == expectName || r.expect == expectFirstName
}

func (r *rewritePass) innermost() *container { return &r.open[len(r.open)-1] }

func (r *rewritePass) emit(p []byte) {
	if !r.here.isRemoved {
		r.out = append(r.out, p...)
	}
}

// separate writes the comma before a member or an item, unless that is the first.
func (r *rewritePass) separate() {
	if r.innermost().hasWritten {
		r.emit([]byte(","))
	}
	r.innermost().hasWritten = true
}

func (r *rewritePass) beginName(quote []byte) error {
	r.here = r.innermost().place
	r.inString = true
	r.isHeld = r.here.matching != 0
	if !r.isHeld {
		r.separate()
	}
	return r.continueToken(quote, false)
}

func (r *rewritePass) beginValue(first []byte) error {
	if len(r.open) > 0 && r.innermost().closer == ']' {
		r.here = r.innermost().place
		r.separate()
	}
	switch {
	case !r.mayBeginWith(first[0]):
		return ErrNotJSON
	case first[0] == '{':
		return r.enter(first, '}', expectFirstName)
	case first[0] == '[':
		return r.enter(first, ']', expectFirstItem)
	case first[0] == '"':
		r.inString = true
	case wordLength(first) == 1:
		r.inWord = true
	default:
		return ErrNotJSON
	}
	r.replace = r.replacementHere()
	r.isHeld = r.inWord || r.replace != nil
	return r.continueToken(first, false)
}

func (r *rewritePass) mayBeginWith(first byte) bool {
	for i := range r.here.matching.all() {
		rewrite := &r.rewrites[i]
		if rewrite.starts != "" && len(rewrite.path) == r.here.names && strings.IndexByte(rewrite.starts, first) < 0 {
			return false
		}
	}
	return true
}

func (r *rewritePass) replacementHere() func([]byte) ([]byte, error) {
	for i := range r.here.matching.all() {
		rewrite := &r.rewrites[i]
		if rewrite.replace != nil && len(rewrite.path) == r.here.names {
			return rewrite.replace
		}
	}
	return nil
}

// continueToken is given the next part of a name, a string or a word.
func (r *rewritePass) continueToken(part []byte, isLast bool) error {
	switch {
	case !r.isHeld:
		r.emit(part)
	case len(r.token)+len(part) > MaxRewrittenValue:
		return ErrValueTooLong
	default:
		r.token = append(r.token, part...)
	}
	if !isLast {
		return nil
	}
	token := r.token
	r.token = r.token[:0]
	if r.expectsName() {
		r.endName(token)
		return nil
	}
	r.endValue()
	if !r.isHeld {
		return nil
	}
	return r.writeValue(token)
}

// endName moves to the place of a member's value, and writes a name that was held.
func (r *rewritePass) endName(quoted []byte) {
	r.expect = expectColon
	if !r.isHeld {
		return
	}
	name := string(quoted[1 : len(quoted)-1])
	if strings.Contains(name, `\`) {
		name = Unquote(quoted)
	}
	object := r.innermost()
	r.here = place{names: object.names + 1}
	length := utf8.RuneCountInString(name) // the names in paths are ASCII
	var exact rewriteSet
	for i := range object.matching.all() {
		rewrite := &r.rewrites[i]
		rest := rewrite.path[object.names:]
		if len(rest) == 0 {
			continue
		}
		isNamed := len(rest[0]) == length && strings.EqualFold(rest[0], name)
		if !isNamed && rest[0] != AnyMember {
			continue
		}
		if rewrite.removes && len(rest) == 1 {
			r.here = place{isRemoved: true}
			return
		}
		r.here.matching |= 1 << i
		if rest[0] == name {
			exact |= 1 << i
		}
	}
	object.present |= exact
	r.separate()
	r.emit(quoted)
}

// writeValue writes a string or a word that was held.
func (r *rewritePass) writeValue(value []byte) error {
	isLiteral := string(value) == "true" || string(value) == "false" || string(value) == "null"
	if !isLiteral && value[0] != '"' && !isValidNumber(value) {
		return ErrNotJSON
	}
	if isLiteral || r.replace == nil {
		r.emit(value)
		return nil
	}
	replaced, err := r.replace(value)
	if err != nil {
		return err
	}
	if len(replaced) == 0 {
		return ErrNotJSON
	}
	r.emit(replaced)
	return nil
}

func isValidNumber(word []byte) bool {
	isDigit := len(word) == 1 && '0' <= word[0] && word[0] <= '9'
	isPlain := word[0] != '0' && len(bytes.TrimLeft(word, "0123456789")) == 0
	return isDigit || isPlain || jsontext.Value(word).IsValid()
}

func (r *rewritePass) endValue() {
	r.expect = expectComma
	if len(r.open) == 0 {
		r.expect = expectNothing
	}
}

func (r *rewritePass) enter(opener []byte, closer byte, next expectation) error {
	if len(r.open) == maxNesting {
		return ErrNotJSON
	}
	r.emit(opener)
	r.open = append(r.open, container{place: r.here, closer: closer})
	r.expect = next
	return nil
}

func (r *rewritePass) close(closer byte) error {
	mayClose := r.expect == expectComma || r.expect == expectFirstItem || r.expect == expectFirstName
	if !mayClose || r.innermost().closer != closer {
		return ErrNotJSON
	}
	r.here = r.innermost().place
	if closer == '}' {
		r.addMissing()
	}
	r.emit([]byte{closer})
	r.open = r.open[:len(r.open)-1]
	r.endValue()
	return nil
}

// addMissing writes the members that the innermost object lacks.
func (r *rewritePass) addMissing() {
	object := r.innermost()
	for i := range (object.matching &^ object.present).all() {
		rewrite := &r.rewrites[i]
		if rewrite.added == nil || len(rewrite.path) != object.names+1 {
			continue
		}
		r.separate()
		r.emit(Quote(rewrite.path[object.names]))
		r.emit([]byte(":"))
		r.emit(rewrite.added)
	}
}

// breakOff closes whatever is open in the output but for the outermost object, and readies that for one more member.
func (r *rewritePass) breakOff() {
	isInString := r.inString && !r.isHeld && !r.here.isRemoved
	if isInString {
		r.out = append(r.out, r.ending()...)
	}
	if (isInString && r.expectsName()) || (r.expect == expectColon && !r.here.isRemoved) {
		r.out = append(r.out, ':')
	}
	if bytes.HasSuffix(r.out, []byte(":")) || bytes.HasSuffix(r.out, []byte(",")) {
		r.out = append(r.out, "null"...)
	}
	for i, open := range slices.Backward(r.open) {
		switch {
		case i == 0 && open.hasWritten:
			r.out = append(r.out, ',')
		case i > 0 && !open.isRemoved:
			r.out = append(r.out, open.closer)
		}
	}
}
