package gateway

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/http"

	"github.com/usher-mcp/usher/internal/gateway/backend"
	"github.com/usher-mcp/usher/internal/mcpwire"
)

// A message can be edited only when it is whole. This file says how much of a reply is held back for that.

const (
	maxHeld  = 1 << 20  // of any message; the rest of it streams, unless there is a reason to hold it
	maxWhole = 32 << 20 // of a message for which there is a reason
)

var errTooLong = fmt.Errorf(
	"a message that must be checked is larger than %d MiB; the backend must send lists in pages, "+
		"and under tool_changes: block keep results smaller too", maxWhole>>20)

func isEncoded(reply *http.Response) bool { return reply.Header.Get("Content-Encoding") != "" }

// editSmall returns what the client gets for a reply that has been read into body.
func (e *replyEditor) editSmall(reply *http.Response, body []byte) ([]byte, error) {
	if isEncoded(reply) {
		return body, e.checkEncoded(reply)
	}
	body, err := e.editWhole(body)
	return body, e.cannotCheck(err)
}

// editArriving replaces the Body of a reply that is still arriving with what the client gets.
func (e *replyEditor) editArriving(reply *http.Response, isStream bool) error {
	mayNeedEdits := e.filters || e.comparesTools() || e.isList() || e.call.HasExtras || e.status != http.StatusOK
	switch {
	case isEncoded(reply):
		return e.checkEncoded(reply)
	case isStream:
		reply.Body = &editedEvents{ReadCloser: reply.Body, editor: e, held: heldMessage{editor: e}}
	case mayNeedEdits:
		return e.cannotCheck(e.holdAndEdit(reply))
	}
	return nil
}

// checkEncoded lets a reply pass that cannot be read, if nothing in it has to be hidden or restored.
func (e *replyEditor) checkEncoded(reply *http.Response) error {
	if !e.filters && !e.isList() && !e.inFlight.listens && e.out.alias == nil {
		e.noteUncompared("it is in an encoding that cannot be read")
		return nil
	}
	return backend.BadGateway(
		"%s answered in the encoding %q, which cannot be checked; it must send plain text or gzip",
		e.server.backend.info.Name, reply.Header.Get("Content-Encoding"))
}

// cannotCheck returns the answer to an error in editing, or nil for none.
func (e *replyEditor) cannotCheck(err error) error {
	if err == nil || errors.Is(err, errNoMemory) {
		return err
	}
	return backend.BadGateway("cannot check the reply of %s: %w", e.server.backend.info.Name, err)
}

// editWhole edits a reply that is one message, and is in memory.
func (e *replyEditor) editWhole(body []byte) ([]byte, error) {
	edited, err := e.editMessage(body)
	if e.status == http.StatusOK {
		return edited, err
	}
	if err != nil && e.status < http.StatusMultipleChoices && e.filters && mcpwire.MayHaveList(body) {
		return nil, err // clients read any success as a message
	}
	if err != nil {
		edited = body // it is an error page, not a message
	}
	// An error may repeat a secret from the URL or a header, as in "Cannot POST /KEY/mcp".
	return []byte(e.server.config.Secrets.Hide(string(edited))), nil
}

// holdAndEdit edits a reply that is one message of unknown or large size, unless that turns out to need no holding.
func (e *replyEditor) holdAndEdit(reply *http.Response) error {
	held := heldMessage{editor: e}
	buffer, _ := buffers.Get().(*[bufferSize]byte)
	defer buffers.Put(buffer)
	for {
		n, err := reply.Body.Read(buffer[:])
		held.Write(buffer[:n])
		if errors.Is(err, io.EOF) {
			break
		}
		if err != nil {
			return err
		}
		holds, err := held.reserve()
		if !holds {
			readFrom(reply, io.MultiReader(&held, reply.Body))
			return err
		}
	}
	edited, err := e.editWhole(held.Bytes())
	readFrom(reply, bytes.NewReader(edited))
	reply.ContentLength = int64(len(edited))
	return err
}

// readFrom makes body what is read of reply. Closing it still closes the backend's.
func readFrom(reply *http.Response, body io.Reader) {
	reply.Body = struct {
		io.Reader
		io.Closer
	}{body, reply.Body}
}

// heldMessage is the part of a message that has arrived.
type heldMessage struct {
	bytes.Buffer
	editor *replyEditor
	reason holdReason
}

// reserve takes memory for what has arrived, if the message is to be held on.
// If it is not, the message passes as it is, unless there is an error.
func (h *heldMessage) reserve() (holds bool, _ error) {
	size := h.Len()
	memory := &h.editor.inFlight.replyMemory
	if size <= maxHeld {
		holds = memory.resize(size)
		if holds {
			return true, nil
		}
	}

	if h.reason == undecided {
		h.reason = max(h.editor.reasonToHold(h.Bytes()), h.editor.reasonToHoldForTools(h.Bytes()))
	}
	if h.reason != noReason && size <= maxWhole {
		holds = memory.resize(size)
	}
	switch {
	case holds:
		return true, nil
	case h.reason != holdToCheck:
		h.editor.noteUncompared("it is too large to hold")
		return false, nil // nothing in it must be kept from the caller
	case size > maxWhole:
		return false, errTooLong
	default:
		return false, errNoMemory
	}
}
