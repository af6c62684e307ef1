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
	return containsAny(message, `"tools"`, `"prompts"`, `"resource`, `/updated"`)
}

// MayHoldHandle is true of every message that names a task or has a requestState.
func MayHoldHandle(message []byte) bool { return containsAny(message, `"task`, `"requestState"`) }

// MayHaveMethod is true of every request and notification.
func MayHaveMethod(message []byte) bool { return containsAny(message, `"method"`) }

// Beginning is the first part of a large message, up to its content. Each question searches it anew.
type Beginning struct{ members []byte }

var (
	listStart    = regexp.MustCompile(`"(tools|prompts|resources|resourceTemplates)"\s*:\s*\[`)
	contentStart = regexp.MustCompile(`"(content|structuredContent|contents|messages)"\s*:`)
)

// BeginningOf cuts the first part of a message where its content begins, since any text may stand in that.
func BeginningOf(part []byte) Beginning {
	if at := contentStart.FindIndex(part); at != nil {
		part = part[:at[0]]
	}
	return Beginning{part}
}

// HasList reports whether a list of tools, prompts or resources opens in b.
func (b Beginning) HasList() bool { return listStart.Match(b.members) }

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
