package stdio

import (
	"cmp"
	"net/http"
	"time"

	"github.com/usher-mcp/usher/internal/mcpwire"
)

// streamAfter is how long a quiet call may hold back its HTTP status. Once its reply is a stream, it can be kept alive.
const streamAfter = 10 * time.Second

// reply writes a queue to a client: as JSON if a response comes first, and else as a stream of events.
type reply struct {
	out          *queue
	id           []byte
	session      string        // to announce, if the response is a success
	probeTimeout time.Duration // for server/discover: after this, the client is told to fall back
	streaming    bool
}

// send returns when the reply is whole, or the client has left.
func (a *reply) send(w http.ResponseWriter, r *http.Request) {
	quiet := time.NewTimer(cmp.Or(a.probeTimeout, streamAfter))
	defer quiet.Stop()
	for {
		select {
		case <-r.Context().Done():
			return
		case <-quiet.C:
			if a.probeTimeout > 0 {
				noAnswer.write(w, a.id)
				return
			}
			if a.session == "" { // a new session's id is a header, which must wait for the response
				a.openStream(w)
			}
		case <-a.out.ready:
			if done := a.writeQueued(w); done {
				return
			}
		}
	}
}

func (a *reply) writeQueued(w http.ResponseWriter) (done bool) {
	items, closed := a.out.take()
	for _, next := range items {
		if done := a.write(w, next); done {
			return true
		}
	}
	if closed {
		a.openStream(w) // a cancelled call is a stream without a response
	}
	return closed
}

func (a *reply) write(w http.ResponseWriter, next item) (done bool) {
	if next.isResponse() && !a.streaming {
		if a.session != "" && !next.failed {
			w.Header().Set(mcpwire.HeaderSession, a.session)
		}
		writeJSON(w, next.status, next.data)
		return true
	}
	if a.probeTimeout > 0 {
		// Opening a stream for a greeting would send the status 200, and the client falls back only on a 400.
		return false
	}
	a.openStream(w)
	err := mcpwire.WriteMessageEvent(w, next.data)
	flush(w)
	return err != nil || next.isResponse()
}

func (a *reply) openStream(w http.ResponseWriter) {
	if a.streaming {
		return
	}
	a.streaming = true
	w.Header().Set("Content-Type", mcpwire.TypeEventStream)
	w.Header().Set("Cache-Control", "no-cache")
	w.Header().Set("X-Accel-Buffering", "no")
	w.WriteHeader(http.StatusOK)
	flush(w)
}

func writeJSON(w http.ResponseWriter, status int, data []byte) {
	w.Header().Set("Content-Type", mcpwire.TypeJSON)
	w.WriteHeader(status)
	_, _ = w.Write(data) // the client may have left
}

func flush(w http.ResponseWriter) {
	_ = http.NewResponseController(w).Flush() // a client that left shows in the request's context
}
