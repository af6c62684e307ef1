package policy

import (
	"html"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"
)

// MaxMatchedBytes bounds the text of one argument, or the URIs of one request, that patterns are matched against.
// Looking for a traversal costs far more than reading the text, and one caller must not slow the others.
const MaxMatchedBytes = 1 << 20

// maxDecodings is how often mayTraverse decodes a path. One that still changes then counts as a traversal.
const maxDecodings = 3

// mayTraverse reports whether a server could resolve a path or a URI to something outside the prefix that it shows,
// as with /public/../secret. Servers decode it in many ways and any number of times, so each form is tested too.
func mayTraverse(path string) bool {
	if len(path) > MaxMatchedBytes {
		return true
	}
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
	return plainForms(html.UnescapeString(unescape(path)))
}

// unescape replaces each escape that cutEscape knows.
func unescape(path string) string {
	if !strings.ContainsAny(path, `%\`) {
		return path
	}
	decoded := make([]byte, 0, len(path))
	for path != "" {
		code, rest, isEscape := cutEscape(path)
		switch {
		case !isEscape:
			decoded = append(decoded, path[0])
			rest = path[1:]
		case len(path)-len(rest) == len("%ff"): // one byte of a character
			decoded = append(decoded, byte(code))
		default:
			decoded = utf8.AppendRune(decoded, code)
		}
		path = rest
	}
	return string(decoded)
}

// cutEscape reads %2e or %u002e, or the escape of a dot or a slash in source code, such as \x2e or \u002e.
func cutEscape(path string) (code rune, rest string, ok bool) {
	if len(path) < len("%ff") || (path[0] != '%' && path[0] != '\\') {
		return 0, "", false
	}
	switch {
	case path[1] == 'u' || path[1] == 'U':
		code, rest, ok = cutHex(path[2:], 4)
	case path[0] == '%':
		code, rest, ok = cutHex(path[1:], 2)
	case path[1] == 'x' || path[1] == 'X':
		code, rest, ok = cutHex(path[2:], 2)
	}
	return code, rest, ok && (path[0] == '%' || strings.ContainsRune(`./\`, code))
}

func cutHex(text string, digits int) (code rune, rest string, ok bool) {
	if len(text) < digits || strings.TrimLeft(text[:digits], "0123456789abcdefABCDEF") != "" {
		return 0, "", false
	}
	number, _ := strconv.ParseUint(text[:digits], 16, 16) // it has only digits
	return rune(number), text[digits:], true
}

// plainForms makes dots and slashes of their full-width kin, as Unicode's normalization does, and of what Windows
// turns into them. It keeps the bytes that are not UTF-8.
func plainForms(path string) string {
	// The longer forms are words, such as the 33 bytes of U+FDFA. They hide no dots, and would only swell the text.
	const longestForm = 4
	if !strings.ContainsFunc(path, func(r rune) bool { return r >= utf8.RuneSelf }) {
		return path
	}
	plain := make([]byte, 0, len(path))
	for path != "" {
		_, size := utf8.DecodeRuneInString(path)
		form := norm.NFKD.PropertiesString(path[:size]).Decomposition()
		if len(form) > 0 && len(form) <= longestForm {
			plain = append(plain, form...)
		} else {
			plain = append(plain, path[:size]...)
		}
		path = path[size:]
	}
	return bestFit.Replace(string(plain))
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
