package gateway

import (
	"bytes"
	"io"
	"regexp"

	"github.com/usher-mcp/usher/internal/mcpwire"
)

// An alias is a request's id, sealed for its caller. A backend gets it in place of an id that
// it might confuse with another caller's, and the client gets its own id back in the reply.

// claimRequestID gives the request an alias, unless the caller can have its id to itself.
func (x *exchange) claimRequestID() {
	if x.out.inSession && !x.out.replays {
		return // the session keeps it apart
	}
	// Which ids another replica has in flight is not known here.
	// That does not matter from 2026-07-28 on, where every backend must expect equal ids.
	mayClashElsewhere := x.server.Replicated && !mcpwire.IsModern(x.out.Header)
	if !x.out.replays && !mayClashElsewhere {
		x.holdsID = x.server.backend.requestIDs.claim(x.Caller.Owner(), x.Call.ID)
	}
	if !x.holdsID {
		x.out.alias = x.server.handles.sealValue(x.Caller, forClientRequest, x.Call.ID)
		x.Body = mcpwire.Replace(x.Body, x.out.alias, mcpwire.PathID...)
	}
}

// beforeID matches a text that ends where the value of a member such as id, requestId or subscriptionId begins.
var beforeID = regexp.MustCompile(`[iI]d"\s*:\s*$`)

// lookBack is how many bytes before an alias beforeID gets to see.
const lookBack = 64

func lastBytes(text []byte) []byte { return text[max(0, len(text)-lookBack):] }

// restoreID returns text with id in the place of alias, wherever that is the value of an id. Elsewhere,
// as in a tool's text, it must stay a string. before is what has preceded text.
func restoreID(before, text, alias, id []byte) []byte {
	restored := bytes.Clone(before)
	for {
		head, rest, found := bytes.Cut(text, alias)
		restored = append(restored, head...)
		if !found {
			return restored[len(before):]
		}
		if beforeID.Match(lastBytes(restored)) {
			restored = append(restored, id...)
		} else {
			restored = append(restored, alias...)
		}
		text = rest
	}
}

// unaliased is a reply in which a request's id takes the place of its alias again. The alias has a tag that
// no other text has, so it can be replaced as bytes, in a reply of any size.
type unaliased struct {
	io.ReadCloser
	alias, id []byte

	before  []byte // the last bytes of what has been ready
	ready   []byte
	pending []byte // may be the beginning of an alias
	err     error  // follows ready
}

func (u *unaliased) Read(p []byte) (int, error) {
	if len(p) == 0 {
		return 0, nil
	}
	for len(u.ready) == 0 && u.err == nil {
		u.fill(p)
	}
	if len(u.ready) == 0 {
		return 0, u.err
	}
	n := copy(p, u.ready)
	u.ready = u.ready[n:]
	return n, nil
}

// fill reads from the backend once, through buffer.
func (u *unaliased) fill(buffer []byte) {
	n, err := u.ReadCloser.Read(buffer)
	u.err = err
	text := restoreID(u.before, append(u.pending, buffer[:n]...), u.alias, u.id)

	// An alias is a JSON string, so one that the read has cut in two begins at the last quote.
	end := len(text)
	lastQuote := bytes.LastIndexByte(text, '"')
	if err == nil && lastQuote >= 0 && bytes.HasPrefix(u.alias, text[lastQuote:]) {
		end = lastQuote
	}
	u.ready = text[:end]
	u.pending = bytes.Clone(text[end:])
	u.before = lastBytes(append(u.before, lastBytes(u.ready)...))
}
