package mcpwire

import (
	"net/http"
	"regexp"
	"strings"
)

// traceparent is W3C Trace Context §3.2: version, trace id, parent id and flags, and what a later version may add.
var traceparent = regexp.MustCompile(`^([0-9a-f]{2})-([0-9a-f]{32})-([0-9a-f]{16})-[0-9a-f]{2}(-|$)`)

// TraceID returns the id of the trace that a call says it belongs to, or "". The traceparent in params._meta goes
// before that in the header, which a proxy on the way may have added. body is that of c.
func (c *Call) TraceID(h http.Header, body []byte) string {
	if c.HasExtras && containsAny(body, `"traceparent"`) {
		if id := traceIDOf(StringMember(body, "params", "_meta", "traceparent")); id != "" {
			return id
		}
	}
	if values := h["Traceparent"]; len(values) == 1 {
		return traceIDOf(values[0])
	}
	return ""
}

// traceIDOf returns "" unless text is a valid traceparent.
func traceIDOf(text string) string {
	match := traceparent.FindStringSubmatch(text)
	if match == nil {
		return ""
	}
	version, trace, parent, hasMore := match[1], match[2], match[3], match[4] != ""
	isZero := func(id string) bool { return strings.Trim(id, "0") == "" }
	if version == "ff" || (version == "00" && hasMore) || isZero(trace) || isZero(parent) {
		return ""
	}
	return strings.Clone(trace) // so that it does not keep text in memory
}
