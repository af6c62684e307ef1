package mcpwire

import (
	"io"
	"slices"
	"sync"
)

// Rewrite is one change that a Rewriter makes. Its path steps through lists, so that {"result", "content", "uri"} is
// the uri of each item of content. The path may have AnyMember. It applies to each of two members with one name.
// Names match in any letter case, since clients on encoding/json read them so; but AddAt wants its own spelling.
type Rewrite struct {
	path    Path
	replace func(value []byte) ([]byte, error)
	removes bool
	added   []byte
	starts  string
}

// ReplaceAt replaces the string or number at path, or each one in a list there. Other values stay.
// replace is given the value as it was written, which it must not keep, and returns JSON without a line break.
// Of two that apply to one value, the first counts.
func ReplaceAt(path Path, replace func(value []byte) ([]byte, error)) Rewrite {
	return Rewrite{path: path, replace: replace}
}

// SetAt is ReplaceAt with a fixed value.
func SetAt(path Path, value []byte) Rewrite {
	return ReplaceAt(path, func([]byte) ([]byte, error) { return value, nil })
}

// RemoveAt removes the member at path, whatever its value and size.
func RemoveAt(path Path) Rewrite { return Rewrite{path: path, removes: true} }

// AddAt adds the member at path, as the last one, to each object that lacks it or has had it removed. It makes none
// of the objects on the way. The value is JSON without a line break, and is not rewritten.
func AddAt(path Path, value []byte) Rewrite { return Rewrite{path: path, added: value} }

// CheckAt fails the message unless the value at path begins with one of the bytes in starts.
func CheckAt(path Path, starts string) Rewrite { return Rewrite{path: path, starts: starts} }

var rewritePasses = sync.Pool{New: func() any { return new(rewritePass) }}

// RewriteMessage is a Rewriter for a message that is in memory. It returns a copy.
func RewriteMessage(message []byte, rewrites ...Rewrite) ([]byte, error) {
	const roomToGrow = 64
	pass, _ := rewritePasses.Get().(*rewritePass)
	defer rewritePasses.Put(pass)
	pass.begin(rewrites)
	defer pass.begin(nil) // so that the pool does not keep the message
	pass.out = make([]byte, 0, len(message)+roomToGrow)
	if err := pass.write(message); err != nil {
		return nil, err
	}
	if err := pass.end(); err != nil {
		return nil, err
	}
	return pass.out, nil
}

// Rewriter changes one JSON value of any size as it is read, in constant memory. It also leaves out white space.
// It checks all of the syntax, but not that strings are UTF-8.
//
// Its errors are io.ErrUnexpectedEOF, ErrNotJSON, ErrValueTooLong, and those of its input and of ReplaceAt's
// functions. What has been read before an error lacks at least its last byte, and so is never a whole message.
type Rewriter struct {
	in   io.Reader
	pass rewritePass
	sent int // of pass.out
	err  error
}

// NewRewriter returns a reader of in with at most 64 rewrites applied.
func NewRewriter(in io.Reader, rewrites ...Rewrite) *Rewriter {
	r := &Rewriter{in: in}
	r.pass.begin(rewrites)
	return r
}

// Read waits until p is full or the message has ended, since a part of a message is of no use to anybody.
func (r *Rewriter) Read(p []byte) (n int, _ error) {
	const stepSize = 4 << 10 // about as much as the output holds
	for {
		copied := copy(p[n:], r.ready())
		r.sent += copied
		n += copied
		switch {
		case n == len(p), n > 0 && r.err != nil:
			return n, nil
		case r.err != nil:
			return 0, r.err
		}
		r.pass.out = append(r.pass.out[:0], r.pass.out[r.sent:]...)
		r.sent = 0
		r.err = r.advance(p[n:min(len(p), n+stepSize)])
	}
}

// ready returns the output that can be read. Its last byte waits until the input has proved to be sound.
func (r *Rewriter) ready() []byte {
	unsent := r.pass.out[r.sent:]
	if r.err == io.EOF || len(unsent) == 0 { //nolint:errorlint // advance returns it bare
		return unsent
	}
	return unsent[:len(unsent)-1]
}

// advance reads once from the input, into scratch.
func (r *Rewriter) advance(scratch []byte) error {
	n, readErr := r.in.Read(scratch)
	if err := r.pass.write(scratch[:n]); err != nil {
		return err
	}
	if readErr != io.EOF { //nolint:errorlint // a wrapped io.EOF is a failure
		return readErr
	}
	if err := r.pass.end(); err != nil {
		return err
	}
	return io.EOF
}

// EndWith is for an object that has ended in an error after a part of it was read. It returns the rest of an object
// that has all of m's members last, where they take the place of earlier ones with their names.
func (r *Rewriter) EndWith(m Message) []byte {
	if m.Result == nil {
		m.Result = []byte("null")
	}
	r.pass.breakOff()
	return slices.Concat(r.pass.out[r.sent:], m.Bytes()[len("{"):])
}
