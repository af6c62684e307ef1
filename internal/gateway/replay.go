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

// goSDKEventID matches the ids that the Go SDK gives to a GET stream's events. Each session has
// the same ones, so its store must keep sessions apart. It replays from the start unless it is given an id.
var goSDKEventID = regexp.MustCompile(`^_\d+$`)

// peekFirstMessage returns the beginning of a stream, at least to the end of its first event with data,
// but not much more than maxHeld. It leaves the reply to be read from its start.
func peekFirstMessage(reply *http.Response) []byte {
	beginning := readFirstMessage(reply.Body)
	readFrom(reply, io.MultiReader(bytes.NewReader(beginning), reply.Body))
	return beginning
}

// readFirstMessage leaves an error for the next reader to meet.
func readFirstMessage(stream io.Reader) (read []byte) {
	var splitter mcpwire.EventSplitter
	buffer := make([]byte, 4<<10)
	split := 0 // how much of read the splitter has seen
	for len(read) <= maxHeld {
		n, err := stream.Read(buffer)
		read = append(read, buffer[:n]...)
		for split < len(read) {
			size, done := splitter.Next(read[split:])
			split += size
			if done && mcpwire.MayHaveEventData(read[:split]) {
				return read
			}
		}
		if err != nil {
			break
		}
	}
	return read
}

// sealEventID binds the id of an event, with which a client can ask for the stream again.
// An id that is left unsealed resumes nothing.
func (e *replyEditor) sealEventID(id string) string {
	isSessionsStream := e.out.Method == http.MethodGet && !e.out.resumes
	switch {
	case e.isShared():
		return e.server.handles.sealEvent(e.caller, forSharedEvent, id)
	case isSessionsStream && !goSDKEventID.MatchString(id):
		return id
	case e.call.Method == mcpwire.MethodInitialize && e.out.inSession:
		return id // initialize had no alias, since only its reply shows that the session needs them
	}
	return e.server.handles.sealEvent(e.caller, forEvent+e.out.eventScope, id)
}

// openLastEventID passes on the id of an event that the caller was sent. Any other is left out, so
// that the stream begins afresh, as it does at a server that has forgotten the event.
func (x *exchange) openLastEventID() {
	sealed := x.HTTP.Header.Get(mcpwire.HeaderLastEventID)
	if sealed == "" {
		return
	}
	if id, ok := x.server.handles.openEvent(x.Caller, forEvent+x.out.eventScope, sealed); ok {
		x.out.Header.Set(mcpwire.HeaderLastEventID, id)
		x.out.resumes = true
		return
	}
	if id, ok := x.server.handles.openEvent(x.Caller, forSharedEvent, sealed); ok {
		x.out.Header.Set(mcpwire.HeaderLastEventID, id)
	}
}
