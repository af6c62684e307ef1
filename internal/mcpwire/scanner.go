package mcpwire

import (
	"bytes"
	"errors"
	"io"
	"sync"

	"github.com/go-json-experiment/json/jsontext"
)

// lenient takes what a careless peer may write.
var lenient = []jsontext.Options{jsontext.AllowInvalidUTF8(true), jsontext.AllowDuplicateNames(true)}

var (
	errNotObject = errors.New("a JSON object was expected")
	errNotArray  = errors.New("a JSON array was expected")
	errTrailing  = errors.New("something follows the message")
)

// scanner walks over JSON once, in place. It checks the syntax of what it passes, and decodes only members' names.
type scanner struct {
	*jsontext.Decoder
	in []byte
}

func newScanner(in []byte) scanner {
	// The decoder reads a bytes.Buffer without copying it.
	return scanner{jsontext.NewDecoder(bytes.NewBuffer(in), lenient...), in}
}

// pooledDecoder is for a short search, which would otherwise spend most of its time on making a scanner.
type pooledDecoder struct {
	jsontext.Decoder
	source bytes.Buffer
}

var decoders = sync.Pool{New: func() any { return new(pooledDecoder) }}

// scan is newScanner. The result is good until the next call.
func (d *pooledDecoder) scan(in []byte) scanner {
	d.source = *bytes.NewBuffer(in)
	d.Reset(&d.source, lenient...)
	return scanner{&d.Decoder, in}
}

// offset returns where the last token or value ended.
func (s scanner) offset() int { return int(s.InputOffset()) }

// value reads the next value, and returns it as a part of the input.
func (s scanner) value() ([]byte, error) {
	value, err := s.ReadValue()
	if err != nil {
		return nil, err
	}
	end := s.offset()
	return s.in[end-len(value) : end : end], nil
}

func (s scanner) skip() error {
	_, err := s.ReadValue()
	return err
}

// eachMember reads an object. It calls visit with the name of each member, and visit must read the member's value.
func (s scanner) eachMember(visit func(name string) error) error {
	return s.eachElement(jsontext.KindBeginObject, errNotObject, func() error {
		name, err := s.ReadToken()
		if err != nil {
			return err
		}
		return visit(name.String())
	})
}

// eachItem reads an array. It calls visit before each item, and visit must read the item.
func (s scanner) eachItem(visit func() error) error {
	return s.eachElement(jsontext.KindBeginArray, errNotArray, visit)
}

func (s scanner) eachElement(opening jsontext.Kind, otherKind error, visit func() error) error {
	open, err := s.ReadToken()
	if err != nil {
		return err
	}
	if open.Kind() != opening {
		return otherKind
	}
	for {
		if next := s.PeekKind(); next == jsontext.KindEndObject || next == jsontext.KindEndArray {
			_, err := s.ReadToken()
			return err
		}
		if err := visit(); err != nil {
			return err
		}
	}
}

// readLastString reads the next value. If that is an object with a string under name, it returns the string, and
// otherwise "". Of two members with that name the last counts, as it does for the parsers that clients use.
func (s scanner) readLastString(name string) (text string, err error) {
	if s.PeekKind() != jsontext.KindBeginObject {
		return "", s.skip()
	}
	err = s.eachMember(func(member string) error {
		value, err := s.value()
		if member == name {
			text = Unquote(value)
		}
		return err
	})
	return text, err
}

// end checks that nothing but white space is left.
func (s scanner) end() error {
	if _, err := s.ReadToken(); !errors.Is(err, io.EOF) {
		return errTrailing
	}
	return nil
}

// splicer builds a changed copy of its input, from front to back. Until the first change it copies nothing.
type splicer struct {
	in     []byte
	out    []byte
	copied int // how much of in is accounted for in out
}

// replace puts with in the place of in[start:end]. A first part of that range may be gone already.
func (s *splicer) replace(start, end int, with []byte) {
	if s.out == nil {
		s.out = make([]byte, 0, len(s.in)+len(with))
	}
	s.out = append(s.out, s.in[s.copied:max(start, s.copied)]...)
	s.out = append(s.out, with...)
	s.copied = end
}

// dropComma removes the first comma at or after start.
func (s *splicer) dropComma(start int) {
	afterComma := start + bytes.IndexByte(s.in[start:], ',') + 1
	s.replace(start, afterComma, nil)
}

func (s *splicer) bytes() []byte {
	if s.copied == 0 {
		return s.in
	}
	return append(s.out, s.in[s.copied:]...)
}
