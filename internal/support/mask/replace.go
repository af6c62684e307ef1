package mask

import "strings"

// betweenStrings has every byte that JSON has outside its strings, and those of an event's "data:".
const betweenStrings = "{}[],: \t" + "0123456789+-.eE" + "true" + "false" + "null" + "data"

// place says what kind of text a line has at some point.
type place int

const (
	inSyntax place = iota // between the strings of what may be JSON
	inString
	inProse // the line is not JSON
)

// replacer puts Hidden in the place of matches. It follows JSON's strings from one part of a text to the next.
type replacer struct {
	keepsJSON bool
	place     place
}

// replace appends to out the first atLeast bytes of text, with matches hidden. It takes more if it would otherwise
// end within a match or an escape, and says how many it took.
func (r *replacer) replace(out, text []byte, matches []match, atLeast int) (_ []byte, taken int) {
	for taken < atLeast {
		end := taken + jsonEscapes.size(text[taken:])
		if len(matches) == 0 || matches[0].start >= end {
			r.pass(text[taken])
			out = append(out, text[taken:end]...)
			taken = end
			continue
		}

		isWithinString := r.place == inString
		end = taken
		for len(matches) > 0 && (end == taken || matches[0].start < end) {
			for end < matches[0].end {
				r.pass(text[end])
				isWithinString = isWithinString && r.place == inString
				end += jsonEscapes.size(text[end:])
			}
			matches = matches[1:]
		}
		if !r.keepsJSON || isWithinString || r.place == inProse {
			out = append(out, Hidden...)
		} else {
			out = append(out, text[taken:end]...)
		}
		taken = end
	}
	return out, taken
}

// pass moves on by one character, of which first is the first byte.
func (r *replacer) pass(first byte) {
	switch {
	case first == '\n' || first == '\r':
		r.place = inSyntax
	case r.place == inProse:
	case first == '"' && r.place == inString:
		r.place = inSyntax
	case first == '"':
		r.place = inString
	case r.place == inSyntax && strings.IndexByte(betweenStrings, first) < 0:
		r.place = inProse
	}
}
