package policy

import (
	"html"
	"regexp"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"
)

// maxDecodings is how often mayTraverse decodes a path. One that still changes then counts as a traversal.
const maxDecodings = 3

// mayTraverse reports whether a server could resolve a path or a URI to something outside the prefix that it shows,
// as with /public/../secret. Servers decode it in many ways and any number of times, so each form is tested too.
func mayTraverse(path string) bool {
	for range maxDecodings {
		// A URL parser may drop a control character, and so join two dots that stand apart here.
		if strings.ContainsFunc(path, isControl) || hasDotDotSegment(path) || hasOverlongUTF8(path) {
			return true
		}
		decoded := decodeOnce(path)
		if decoded == path {
			return false
		}
		path = decoded
	}
	return true
}

// decodeOnce undoes every encoding that some server undoes. It leaves a malformed escape as it is, and goes on.
func decodeOnce(path string) string {
	if strings.ContainsAny(path, `%\`) {
		path = escape.ReplaceAllStringFunc(path, unescape)
	}
	path = html.UnescapeString(path)
	// Compatibility forms make dots and slashes of their full-width kin, and Windows does the like for some more.
	return bestFit.Replace(norm.NFKC.String(path))
}

// escape matches %2e and %u002e, and the escapes of a dot or a slash in source code, such as \x2e and \u002e.
var escape = regexp.MustCompile(`(?i)%[0-9a-f]{2}|%u[0-9a-f]{4}|\\(x|u00)(2e|2f|5c)`)

func unescape(escaped string) string {
	digits := strings.TrimLeft(escaped[1:], "uUxX")
	code, _ := strconv.ParseUint(digits, 16, 16) // escape has matched only digits
	if len(digits) == 2 {
		return string([]byte{byte(code)})
	}
	return string(rune(code))
}

// bestFit replaces what Windows turns into a slash, a backslash or a dot when it converts to a code page.
var bestFit = strings.NewReplacer("\u2215", "/", "\u2044", "/", "\u2216", `\`, "¥", `\`, "₩", `\`, "\u3002", ".")

// hasOverlongUTF8 finds the long forms of ASCII, such as the bytes C0 AE for a dot, which old decoders accept.
func hasOverlongUTF8(path string) bool {
	if utf8.ValidString(path) {
		return false
	}
	for _, start := range []string{"\xc0", "\xc1", "\xe0\x80", "\xe0\x81", "\xf0\x80", "\xf8\x80", "\xfc\x80"} {
		if strings.Contains(path, start) {
			return true
		}
	}
	return false
}

// hasDotDotSegment reports whether a segment has two dots or more, and nothing else that every server would keep.
// Windows drops the dots and spaces at a name's end, and others drop what cannot be seen or is not UTF-8.
func hasDotDotSegment(path string) bool {
	isKept := func(r rune) bool {
		return r != '.' && r != '+' && r != utf8.RuneError && unicode.IsGraphic(r) && !unicode.IsSpace(r)
	}
	for segment := range strings.FieldsFuncSeq(path, endsSegment) {
		if strings.Count(segment, ".") >= 2 && !strings.ContainsFunc(segment, isKept) {
			return true
		}
	}
	return false
}

// endsSegment reports whether some server may take r for the end of a path's segment.
func endsSegment(r rune) bool { return strings.ContainsRune(`/\?#;=:`, r) }

func isControl(r rune) bool { return r < ' ' }
