package mask

import (
	"bytes"
	"cmp"
	"encoding/hex"
	"slices"
	"strings"
)

const (
	// maxNesting is how many layers of JSON's escapes are undone. A tool's result is often JSON within a string.
	maxNesting = 2
	// maxGrowth is the most bytes that an encoder makes of one, as in \u005Cu002B.
	maxGrowth = 12
	// other stands for an escaped character that is in no secret.
	other = 0
)

// match is the bytes of a text from start up to end.
type match struct{ start, end int }

// find returns where the secrets are, in order. Encoders differ in what they escape, so it decodes the text and does
// not guess at spellings. Its time is linear in the text, whatever the secrets are.
func (m Masker) find(text []byte) []match {
	if len(m.secrets) == 0 {
		return nil
	}
	return m.findNested(text, maxNesting)
}

func (m Masker) findNested(text []byte, layers int) []match {
	matches := m.findPlain(text)
	if decoded := urlEscapes.decode(text); len(decoded) < len(text) {
		matches = append(matches, urlEscapes.locate(text, merge(m.findPlain(decoded)))...)
	}
	if layers == 0 {
		return merge(matches)
	}
	if decoded := jsonEscapes.decode(text); len(decoded) < len(text) {
		matches = append(matches, jsonEscapes.locate(text, m.findNested(decoded, layers-1))...)
	}
	return merge(matches)
}

func (m Masker) findPlain(text []byte) []match {
	var matches []match
	for _, secret := range m.secrets {
		for from := 0; ; {
			i := bytes.Index(text[from:], secret)
			if i < 0 {
				break
			}
			start := from + i
			from = start + len(secret)
			matches = append(matches, match{start, from})
		}
	}
	return matches
}

// merge sorts matches, and joins those that overlap.
func merge(matches []match) []match {
	slices.SortFunc(matches, func(a, b match) int { return cmp.Compare(a.start, b.start) })
	merged := matches[:0]
	for _, next := range matches {
		last := len(merged) - 1
		if last >= 0 && next.start < merged[last].end {
			merged[last].end = max(merged[last].end, next.end)
		} else {
			merged = append(merged, next)
		}
	}
	return merged
}

// escapes is one way to write characters. The standard library's decoders do not serve here, since they need a whole
// and well-formed value, and do not say where each character was.
type escapes struct {
	lead byte // begins each escape
	// read returns the character that an escape stands for, and its size. Where none begins, that is the lead alone.
	read func(text []byte) (char byte, size int)
}

var (
	urlEscapes  = escapes{'%', readURLEscape}
	jsonEscapes = escapes{'\\', readJSONEscape}
)

func readURLEscape(text []byte) (char byte, size int) {
	var code [1]byte
	if decodeHex(code[:], text[1:]) {
		return code[0], len("%XX")
	}
	return text[0], 1
}

func readJSONEscape(text []byte) (char byte, size int) {
	var code [2]byte
	switch {
	case len(text) < 2:
		return text[0], 1
	case strings.IndexByte(`"\/`, text[1]) >= 0:
		return text[1], 2
	case strings.IndexByte("bfnrt", text[1]) >= 0:
		return other, 2
	case text[1] != 'u' || !decodeHex(code[:], text[2:]):
		return text[0], 1
	case code[0] != 0:
		return other, len(`\uXXXX`)
	}
	return code[1], len(`\uXXXX`)
}

// decodeHex fills code from the digits with which text begins.
func decodeHex(code, text []byte) (ok bool) {
	digits := hex.EncodedLen(len(code))
	if len(text) < digits {
		return false
	}
	_, err := hex.Decode(code, text[:digits])
	return err == nil
}

// size returns the size of the character with which text begins.
func (e escapes) size(text []byte) int {
	if text[0] != e.lead {
		return 1
	}
	_, size := e.read(text)
	return size
}

// decode returns text with one byte for each escape.
func (e escapes) decode(text []byte) []byte {
	i := bytes.IndexByte(text, e.lead)
	if i < 0 {
		return text
	}
	decoded := make([]byte, 0, len(text))
	for ; i >= 0; i = bytes.IndexByte(text, e.lead) {
		char, size := e.read(text[i:])
		decoded = append(decoded, text[:i]...)
		decoded = append(decoded, char)
		text = text[i+size:]
	}
	return append(decoded, text...)
}

// locate turns the merged matches in decode(text) into matches in text.
func (e escapes) locate(text []byte, matches []match) []match {
	inText, inDecoded := 0, 0
	advanceTo := func(offset int) int {
		for ; inDecoded < offset; inDecoded++ {
			inText += e.size(text[inText:])
		}
		return inText
	}
	for i, found := range matches {
		matches[i] = match{advanceTo(found.start), advanceTo(found.end)}
	}
	return matches
}
