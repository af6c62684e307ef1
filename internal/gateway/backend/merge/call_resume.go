package merge

import (
	"cmp"
	"errors"
	"net/http"
	"time"

	"github.com/usher-mcp/usher/internal/mcpwire"
)

// Before 2026-07-28, a server may end a call's stream early and expect its client to ask for the rest.
// The merge gives its own client no event ids, and so does that in its place.

const (
	// The pause before the rest is asked for, unless the member has named one. It grows while nothing new comes.
	resumeStep = 100 * time.Millisecond
	// maxResumePause bounds the pause that a member may name.
	maxResumePause = time.Minute
	// maxEmptyResumes is how many streams in a row may end without a new event.
	maxEmptyResumes = 100
)

var errBrokeOff = errors.New("its reply broke off")

// resumption is what outlasts one stream of a call.
type resumption struct {
	lastEventID  string
	pause        time.Duration // that the member has asked for, or 0
	emptyResumes int
	isResumed    bool
}

// resume asks for the rest of a reply that has ended with cause, before its response.
func (c *call) resume(cause error) error {
	if isAnyOf(cause, errNeedsInput, errTooLarge, errNoMemory, mcpwire.ErrValueTooLong, mcpwire.ErrNotJSON) {
		return cause // it would come again
	}
	c.closeReply()
	c.noteEndOfStream()
	if c.lastEventID == "" || c.conn.isModern() || c.conn.sse != nil || c.emptyResumes > maxEmptyResumes {
		return errBrokeOff
	}
	if err := pause(c.ctx, max(c.pause, time.Duration(c.emptyResumes+1)*resumeStep)); err != nil {
		return err
	}
	reply, err := c.conn.get(c.ctx, c.to.member, c.lastEventID) //nolint:bodyclose // closeReply does
	if err != nil {
		return errBrokeOff
	}
	c.readFrom(reply)
	c.isResumed = true
	if reply.StatusCode != http.StatusOK || !mcpwire.IsEventStream(reply.Header) {
		return errBrokeOff
	}
	return nil
}

func (c *call) noteEndOfStream() {
	c.emptyResumes++
	if id := c.messages.LastID; id != "" && id != c.lastEventID {
		c.lastEventID = id
		c.emptyResumes = 0
	}
	c.pause = min(cmp.Or(c.messages.Retry, c.pause), maxResumePause)
}
