package gateway

import (
	"bytes"
	"io"
	"net/http"
	"regexp"

	"github.com/usher-mcp/usher/internal/mcpwire"
)

// A backend that gives ids to events keeps them, and sends them again to a client that resumes a stream.
// It may keep those of all sessions in one store. The Python SDK files them under the request's id, or under
// one name for every GET stream, and replays all that it finds there. So in such a session each request travels
// under an alias, and only the stream of a request that had one can be resumed.

// countedInSession matches the ids that the Go SDK gives to a GET stream's events. Each session has
// the same ones, so its store must keep sessions apart. It replays from the start unless it is given an id.
var countedInSession = regexp.MustCompile(`^_\d+$`)

// beginsWithEventID reports whether the first message of a stream, or an event before it, has an id.
// It leaves the reply to be read from its start.
func beginsWithEventID(reply *http.Response) (hasID bool) {
	head := readFirstMessage(reply.Body)
	reply.Body = replaced{io.MultiReader(bytes.NewReader(head), reply.Body), reply.Body}
	mcpwire.ReplaceEventID(head, func(id string) string {
		hasID = true
		return id
	})
	return hasID
}

// readFirstMessage reads a stream at least to the end of its first event with data, but not much past maxHeld.
// An error is left for the next reader to meet.
func readFirstMessage(stream io.Reader) (head []byte) {
	var splitter mcpwire.EventSplitter
	part := make([]byte, 4<<10)
	for split := 0; len(head) <= maxHeld; {
		n, err := stream.Read(part)
		head = append(head, part[:n]...)
		for split < len(head) {
			size, done := splitter.Next(head[split:])
			split += size
			if done && bytes.Contains(head[:split], []byte("data:")) {
				return head
			}
		}
		if err != nil {
			break
		}
	}
	return head
}

// sealEventID binds the id of an event, with which a client can ask for the stream again.
// An id that is left unsealed resumes nothing.
func (o *outbound) sealEventID(id string) string {
	isSessionsStream := o.out.method == http.MethodGet && !o.out.resumes
	switch {
	case o.isShared():
		return o.handles.sealEvent(o.out.caller, forSharedEvent, id)
	case isSessionsStream && !countedInSession.MatchString(id):
		return id
	case o.call.Method == "initialize" && o.out.inSession: // it was sent before anybody knew that it needs an alias
		return id
	}
	return o.handles.sealEvent(o.out.caller, forEvent, id)
}

// openLastEventID passes on the id of an event that the caller was sent. Any other is left out, so
// that the stream begins afresh, as it does at a server that has forgotten the event.
func (s *server) openLastEventID(out *request, sealed string) {
	if sealed == "" {
		return
	}
	id, ok := s.handles.openEvent(out.caller, forEvent, sealed)
	out.resumes = ok
	if !ok {
		id, ok = s.handles.openEvent(out.caller, forSharedEvent, sealed)
	}
	if ok {
		out.header.Set(lastEventHeader, id)
	}
}
