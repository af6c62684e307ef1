package policy

import (
	"net/url"
	"strings"
)

// maxDecodings is how often mayTraverse percent-decodes a URI. One that still changes then counts as a traversal.
const maxDecodings = 3

// mayTraverse reports whether a server could resolve uri to something outside the prefix that it shows, as with
// file:///public/../secret. Servers decode a URI any number of times, so each decoded form is tested too.
func mayTraverse(uri string) bool {
	for range maxDecodings {
		// A URL parser may drop a control character, and so join two dots that stand apart here.
		if strings.ContainsFunc(uri, isControl) || hasDotDotSegment(uri) {
			return true
		}
		decoded, err := url.PathUnescape(uri)
		if err != nil {
			// A lenient decoder would skip the stray % and go on, and %2 begins an encoded dot or slash.
			return strings.Contains(uri, "..") || strings.Contains(strings.ToLower(uri), "%2")
		}
		if decoded == uri {
			return false
		}
		uri = decoded
	}
	return true
}

func hasDotDotSegment(uri string) bool {
	for segment := range strings.FieldsFuncSeq(uri, endsSegment) {
		if strings.TrimSpace(segment) == ".." {
			return true
		}
	}
	return false
}

// endsSegment reports whether some server may take r for the end of a path's segment.
func endsSegment(r rune) bool { return strings.ContainsRune(`/\?#;=:`, r) }

func isControl(r rune) bool { return r < ' ' }
