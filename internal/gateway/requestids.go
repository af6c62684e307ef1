package gateway

import (
	"bytes"
	"io"
	"maps"
	"regexp"
	"strconv"
	"sync"
	"time"

	"github.com/usher-mcp/usher/internal/gateway/backend/stdio"
	"github.com/usher-mcp/usher/internal/mcpwire"
	"github.com/usher-mcp/usher/internal/resource"
)

const (
	maxHeldIDs  = 10_000
	maxIDLength = 64
	// abandonedFor is how long a backend is thought to go on with a request whose client has left.
	abandonedFor = time.Hour
)

// owner is a user with one client. Handles and processes belong to owners.
type owner = stdio.Owner

func ownerOf(c *resource.Caller) owner { return owner{User: c.Subject, Client: c.StableClientID()} }

// requestIDs records who uses each id in requests that have no session. A backend may keep one table of
// them for all callers. It would then give one user's result to another, or let one cancel another's call.
// So an id belongs to the owner who used it first, and the requests of others travel under an alias.
type requestIDs struct {
	mu    sync.Mutex
	held  map[string]heldID
	swept time.Time
}

type heldID struct {
	owner owner
	open  int       // requests in flight
	until time.Time // for the sake of requests that were abandoned
}

func (h heldID) isFree() bool { return h.open == 0 && (h.until.IsZero() || time.Now().After(h.until)) }

// idKey is the same for all ids that some parser takes for equal, such as 1, 1.0 and "1".
func idKey(id []byte) string {
	text := string(id)
	if id[0] == '"' {
		text = mcpwire.Unquote(id)
	}
	if number, err := strconv.ParseFloat(text, 64); err == nil {
		return strconv.FormatFloat(number+0, 'g', -1, 64) // -0 plus 0 is 0
	}
	return text
}

// claim reports whether who may use id as it is. If so, release must follow.
func (ids *requestIDs) claim(who owner, id []byte) bool {
	if len(id) > maxIDLength {
		return false
	}
	key := idKey(id)
	ids.mu.Lock()
	defer ids.mu.Unlock()
	held, known := ids.held[key]
	if !known && !ids.makeRoom() {
		return false
	}
	if held.isFree() {
		held = heldID{owner: who}
	}
	if held.owner != who {
		return false
	}
	held.open++
	ids.held[key] = held
	return true
}

func (ids *requestIDs) makeRoom() bool {
	if ids.held == nil {
		ids.held = map[string]heldID{}
	}
	if len(ids.held) >= maxHeldIDs && time.Since(ids.swept) > time.Minute {
		maps.DeleteFunc(ids.held, func(_ string, held heldID) bool { return held.isFree() })
		ids.swept = time.Now()
	}
	return len(ids.held) < maxHeldIDs
}

func (ids *requestIDs) release(id []byte, answered bool) {
	key := idKey(id)
	ids.mu.Lock()
	defer ids.mu.Unlock()
	held := ids.held[key]
	held.open--
	if !answered {
		held.until = time.Now().Add(abandonedFor)
	}
	if held.isFree() {
		delete(ids.held, key)
	} else {
		ids.held[key] = held
	}
}

func (ids *requestIDs) isHeldBy(who owner, id []byte) bool {
	key := idKey(id)
	ids.mu.Lock()
	defer ids.mu.Unlock()
	held := ids.held[key]
	return !held.isFree() && held.owner == who
}

// claimRequestID gives the request an alias, unless its id is the caller's to use.
func (o *outbound) claimRequestID() (release func()) {
	ids := &o.backend.requestIDs
	switch {
	case o.out.replays:
	case o.out.inSession:
		return func() {}
	case o.Replicated && !mcpwire.IsModern(o.out.header):
		// What another replica has in flight is not known here. From 2026-07-28 on, every backend must expect equal ids.
	case ids.claim(ownerOf(o.out.caller), o.call.ID):
		return func() { ids.release(o.call.ID, o.answered) }
	}
	o.alias = o.handles.sealValue(o.out.caller, forClientRequest, o.call.ID)
	o.out.body = mcpwire.Replace(o.out.body, o.alias, "id")
	return func() {}
}

// idName matches the end of a text in which a member such as id, requestId or subscriptionId is about to get its value.
var idName = regexp.MustCompile(`[iI]d"\s*:\s*$`)

// lookBack is how many bytes before an alias idName gets to see.
const lookBack = 64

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
		if idName.Match(restored[max(0, len(restored)-lookBack):]) {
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

	before  []byte // the end of what has been ready
	ready   []byte
	pending []byte // may be the beginning of an alias
	err     error
}

func (u *unaliased) Read(p []byte) (int, error) {
	if len(p) == 0 {
		return 0, nil
	}
	for len(u.ready) == 0 && u.err == nil {
		var n int
		n, u.err = u.ReadCloser.Read(p)
		text := restoreID(u.before, append(u.pending, p[:n]...), u.alias, u.id)
		end := len(text)
		if quote := bytes.LastIndexByte(text, '"'); u.err == nil && quote >= 0 && bytes.HasPrefix(u.alias, text[quote:]) {
			end = quote
		}
		u.ready, u.pending = text[:end], bytes.Clone(text[end:])
		u.before = append(u.before, u.ready[max(0, end-lookBack):]...)
		u.before = u.before[max(0, len(u.before)-lookBack):]
	}
	if len(u.ready) == 0 {
		return 0, u.err
	}
	n := copy(p, u.ready)
	u.ready = u.ready[n:]
	return n, nil
}
