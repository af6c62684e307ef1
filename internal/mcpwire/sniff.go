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

// Beginning is what the first part of a large message shows.
type Beginning struct {
	HasList     bool // of tools, prompts or resources
	HasTaskList bool
	HasMethod   bool // it is a request or a notification, not a response
	HasHandle   bool // a task's id or a requestState has come, or is likely to follow
}

var (
	listStart    = regexp.MustCompile(`"(tools|prompts|resources|resourceTemplates)"\s*:\s*\[`)
	contentStart = regexp.MustCompile(`"(content|structuredContent|contents|messages)"\s*:`)
)

// SniffBeginning looks at the first part of a message. It stops where the content begins,
// since any text may stand in that.
func SniffBeginning(part []byte) Beginning {
	if at := contentStart.FindIndex(part); at != nil {
		part = part[:at[0]]
	}
	return Beginning{
		HasList:     listStart.Match(part),
		HasTaskList: containsAny(part, `"tasks"`),
		HasMethod:   MayHaveMethod(part),
		HasHandle:   containsAny(part, `"taskId"`, `"inputRequests"`, `"requestState"`),
	}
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
