package gateway

import (
	"maps"
	"strconv"
	"sync"
	"time"

	"github.com/usher-mcp/usher/internal/mcpwire"
	"github.com/usher-mcp/usher/internal/resource"
)

const (
	maxHeldIDs  = 10_000
	maxIDLength = 64
	// abandonedFor is how long a backend is thought to go on with a request whose client has left.
	abandonedFor = time.Hour
)

// requestIDs records who uses each id in requests that have no session. A backend may keep one table of
// them for all callers. It would then give one user's result to another, or let one cancel another's call.
// So an id belongs to the owner who used it first, and the requests of others travel under an alias.
type requestIDs struct {
	mu    sync.Mutex
	held  map[string]heldID
	swept time.Time
}

type heldID struct {
	owner resource.Owner
	open  int       // requests in flight
	until time.Time // how long it is held for a request that was abandoned
}

func (h heldID) isFree() bool { return h.open == 0 && (h.until.IsZero() || time.Now().After(h.until)) }

// idKey is the same for all ids that some parser takes for equal, such as 1, 1.0 and "1".
func idKey(id []byte) string {
	text := string(id)
	if mcpwire.IsString(id) {
		text = mcpwire.Unquote(id)
	}
	if number, err := strconv.ParseFloat(text, 64); err == nil {
		return strconv.FormatFloat(number+0, 'g', -1, 64) // -0 plus 0 is 0
	}
	return text
}

// claim takes id for who, unless another owner holds it or there is no room. If it succeeds, release must follow.
func (ids *requestIDs) claim(who resource.Owner, id []byte) (ok bool) {
	if len(id) > maxIDLength {
		return false
	}
	key := idKey(id)
	ids.mu.Lock()
	defer ids.mu.Unlock()
	held, known := ids.held[key]
	if !known {
		ids.sweepIfFull()
		if len(ids.held) >= maxHeldIDs {
			return false
		}
	}
	if held.isFree() {
		held = heldID{owner: who}
	}
	if held.owner != who {
		return false
	}
	held.open++
	if ids.held == nil {
		ids.held = map[string]heldID{}
	}
	ids.held[key] = held
	return true
}

// sweepIfFull forgets the ids that are free again, at most once a minute. It needs ids.mu.
func (ids *requestIDs) sweepIfFull() {
	if len(ids.held) >= maxHeldIDs && time.Since(ids.swept) > time.Minute {
		maps.DeleteFunc(ids.held, func(_ string, held heldID) bool { return held.isFree() })
		ids.swept = time.Now()
	}
}

// release ends one use of id. Unless the request was answered, the backend may still be working on it.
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

func (ids *requestIDs) isHeldBy(who resource.Owner, id []byte) bool {
	key := idKey(id)
	ids.mu.Lock()
	defer ids.mu.Unlock()
	held := ids.held[key]
	return !held.isFree() && held.owner == who
}
