package mask

import (
	"bytes"
	"errors"
	"io"
	"slices"
)

// readSize is the least that a reader asks its source for.
const readSize = 8 << 10

// JSONReader is JSON for a stream. It hands on each line as soon as that is complete, and so each event. Its memory
// depends only on the length of the secrets. If source fails, the rest of an unfinished line is dropped.
func (m Masker) JSONReader(source io.Reader) io.Reader { return m.newReader(source, true) }

// TextReader is Text for a stream, and otherwise like JSONReader.
func (m Masker) TextReader(source io.Reader) io.Reader { return m.newReader(source, false) }

// ChangingJSONReader is JSONReader for secrets that change while the stream lasts. It calls current after each read
// from source, so that it hides every secret that existed when those bytes were written.
func ChangingJSONReader(source io.Reader, current func() Masker) io.Reader {
	return &reader{current: current, source: source, replacer: replacer{keepsJSON: true}}
}

func (m Masker) newReader(source io.Reader, keepsJSON bool) io.Reader {
	if len(m.secrets) == 0 {
		return source
	}
	return &reader{masker: m, source: source, replacer: replacer{keepsJSON: keepsJSON}}
}

type reader struct {
	masker   Masker
	current  func() Masker // nil if masker never changes
	source   io.Reader
	replacer replacer

	held   []byte // has been read from source, and may end in the beginning of a secret
	masked []byte
	sent   int   // of masked
	err    error // of source
}

func (r *reader) Read(p []byte) (int, error) {
	for r.sent == len(r.masked) {
		if r.err != nil {
			return 0, r.err
		}
		r.fill()
	}
	n := copy(p, r.masked[r.sent:])
	r.sent += n
	return n, nil
}

// fill reads from source once, and masks as much as it can.
func (r *reader) fill() {
	before := len(r.held)
	r.held = slices.Grow(r.held, readSize)
	var n int
	n, r.err = r.source.Read(r.held[before:cap(r.held)])
	r.held = r.held[:before+n]
	if n > 0 && r.current != nil {
		r.masker = r.current()
	}

	settled := r.settled(before)
	if settled == 0 {
		return
	}
	var taken int
	r.masked, taken = r.replacer.replace(r.masked[:0], r.held, r.masker.find(r.held), settled)
	r.sent = 0
	r.held = slices.Delete(r.held, 0, taken)
}

// settled returns how much of held can be masked without knowing what follows. Up to before, it has no line break.
func (r *reader) settled(before int) int {
	if errors.Is(r.err, io.EOF) {
		return len(r.held)
	}
	if i := bytes.LastIndexAny(r.held[before:], "\r\n"); i >= 0 {
		return before + i + 1
	}
	// Waiting for twice the reach keeps a source that sends single bytes from having each searched many times.
	reach := r.masker.longest * maxGrowth
	if len(r.held) >= 2*reach {
		return len(r.held) - reach
	}
	return 0
}
