package stdio

import (
	"cmp"
	"fmt"
	"net/http"
	"time"

	"github.com/usher-mcp/usher/internal/mcpwire"
)

// streamAfter is how long a quiet call may hold back its HTTP status. Once it
// is a stream, it can be kept alive.
const streamAfter = 10 * time.Second

// refusal is the answer to a message that reached no process.
type refusal struct {
	status int
	cause  *mcpwire.Error
}

var (
	noSession  = refuse(http.StatusNotFound, "No such session; initialize again")
	noRoom     = &refusal{http.StatusServiceUnavailable, mcpwire.Errorf(mcpwire.CodeInternal, "No process of this MCP server is free; try again shortly")}
	notReading = &refusal{http.StatusServiceUnavailable, mcpwire.Errorf(mcpwire.CodeInternal, "The MCP server is not reading its input; try again shortly")}
	noAnswer   = refuse(http.StatusBadRequest, "The MCP server did not answer server/discover; use initialize")
)

func refuse(status int, message string) *refusal {
	return &refusal{status, &mcpwire.Error{Code: mcpwire.CodeInvalidRequest, Message: message}}
}

func (f *refusal) write(w http.ResponseWriter, id []byte) {
	if f.status == http.StatusServiceUnavailable {
		w.Header().Set("Retry-After", "5")
	}
	writeJSON(w, f.status, encodeError(id, f.cause))
}

func writeJSON(w http.ResponseWriter, status int, data []byte) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_, _ = w.Write(data) // the client may have left
}

// reply writes a queue as JSON if a response comes first, and else as events.
type reply struct {
	out          *queue
	id           []byte
	session      string        // to announce, if the response is a success
	probeTimeout time.Duration // after which the client is told to fall back
	streaming    bool
}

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
			if a.session == "" {
				a.openStream(w)
			}
		case <-a.out.ready:
			items, closed := a.out.take()
			for _, it := range items {
				if !a.write(w, it) {
					return
				}
			}
			if closed {
				a.openStream(w) // a cancelled call is a stream without a response
				return
			}
		}
	}
}

// write reports whether more may follow.
func (a *reply) write(w http.ResponseWriter, it item) bool {
	switch {
	case it.status != 0 && !a.streaming:
		if a.session != "" && !it.failed {
			w.Header().Set(sessionHeader, a.session)
		}
		writeJSON(w, it.status, it.data)
		return false
	case a.probeTimeout > 0: // a greeting must not fix the status on which the client falls back
		return true
	}
	a.openStream(w)
	_, err := fmt.Fprintf(w, "event: message\ndata: %s\n\n", it.data)
	flush(w)
	return err == nil && it.status == 0
}

func (a *reply) openStream(w http.ResponseWriter) {
	if a.streaming {
		return
	}
	a.streaming = true
	w.Header().Set("Content-Type", "text/event-stream")
	w.Header().Set("Cache-Control", "no-cache")
	w.Header().Set("X-Accel-Buffering", "no")
	w.WriteHeader(http.StatusOK)
	flush(w)
}

func flush(w http.ResponseWriter) {
	_ = http.NewResponseController(w).Flush() // a client that left shows in the request's context
}
