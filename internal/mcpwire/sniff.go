package mcpwire

import (
	"bytes"
	"regexp"
)

// This file has quick tests that search a server's message for text, and parse nothing. They spare the usual reply
// a pass of the parser, and they work on the beginning of a message that is too large to hold.
// Each may be true of a message that turns out to be of no interest.

// MayNeedFilter is true of every message that a ListFilter would change: a list, or an update of a resource.
func MayNeedFilter(message []byte) bool {
	return MayHaveList(message) || containsAny(message, `/updated"`)
}

// MayHaveList is true of every message in which an array is the value of a member that a client could take for a list.
func MayHaveList(message []byte) bool {
	for {
		bracket := bytes.IndexByte(message, '[')
		if bracket < 0 {
			return false
		}
		if endsInListName(message[:bracket]) {
			return true
		}
		message = message[bracket+1:]
	}
}

// endsInListName reports whether text, which has no bracket, may end in the name of a list and a colon.
func endsInListName(text []byte) bool {
	text, hasColon := bytes.CutSuffix(trimSpaceAtEnd(text), []byte(":"))
	text, hasQuote := bytes.CutSuffix(trimSpaceAtEnd(text), []byte(`"`))
	if !hasColon || !hasQuote {
		return false
	}
	backslashes := len(text) - len(bytes.TrimRight(text, `\`))
	if backslashes%2 == 1 { // the quote is escaped, as in JSON that a tool returns as text
		return false
	}
	start := bytes.LastIndexByte(text, '"')
	// A name with a bracket or an escape is left to the parser.
	if start < 0 || bytes.IndexByte(text[max(start-1, 0):], '\\') >= 0 {
		return true
	}
	name := text[start+1:]
	return string(name) != "content" && listUnder(string(name)) != nil // the usual reply needs no copy of a name
}

func trimSpaceAtEnd(text []byte) []byte { return bytes.TrimRight(text, " \t\r\n") }

// MayHoldHandle is true of every message that names a task or has a requestState.
func MayHoldHandle(message []byte) bool { return containsAny(message, `"task`, `"requestState"`) }

// MayHaveMethod is true of every request and notification.
func MayHaveMethod(message []byte) bool { return containsAny(message, `"method"`) }

// Beginning is the first part of a large message, up to its content. Each question searches it anew.
type Beginning struct{ members []byte }

var contentStart = regexp.MustCompile(`"(content|structuredContent|contents|messages)"\s*:`)

// BeginningOf cuts the first part of a message where its content begins, since any text may stand in that.
func BeginningOf(part []byte) Beginning {
	if at := contentStart.FindIndex(part); at != nil {
		part = part[:at[0]]
	}
	return Beginning{part}
}

// HasList reports whether a list of tools, prompts or resources opens in b.
func (b Beginning) HasList() bool { return MayHaveList(b.members) }

// HasTaskList reports whether a list of tasks may open in b.
func (b Beginning) HasTaskList() bool { return containsAny(b.members, `"tasks"`) }

// HasMethod reports whether the message looks like a request or a notification, not a response.
func (b Beginning) HasMethod() bool { return MayHaveMethod(b.members) }

// HasHandle reports whether a task's id or a requestState has come, or is likely to follow.
func (b Beginning) HasHandle() bool {
	return containsAny(b.members, `"taskId"`, `"inputRequests"`, `"requestState"`)
}

// MayHaveEventData is true of every part of an event stream that has a line of data.
func MayHaveEventData(stream []byte) bool { return containsAny(stream, "data:") }

func containsAny(data []byte, texts ...string) bool {
	for _, text := range texts {
		if bytes.Contains(data, []byte(text)) {
			return true
		}
	}
	return false
}
