package merge

import (
	"fmt"
	"io"
	"sync"
	"time"

	"github.com/usher-mcp/usher/internal/gateway/backend"
	"github.com/usher-mcp/usher/internal/oauth"
)

// freeSize is how much a holding has without taking it from its account, so that the usual answer always passes.
const freeSize = 16 << 10

// minReservation is the least that a holding takes at once. The gateway does not count what is as small as freeSize.
const minReservation = 2 * freeSize

var errNoMemory = func() error {
	refusal := oauth.TooManyRequests(time.Second)
	refusal.Description = "too many large messages are on their way; try again shortly"
	return fmt.Errorf("%w: %w", backend.ErrAccountBusy, refusal)
}()

// holding is the memory that one piece of work has taken from its account. It is safe for concurrent use.
type holding struct {
	members backend.Members

	mu       sync.Mutex
	size     int
	reserved int
	releases []func()
	released bool
}

func (s *session) newHolding() *holding {
	s.mu.Lock()
	defer s.mu.Unlock()
	return &holding{members: s.members}
}

// grow takes memory for size more bytes.
func (h *holding) grow(size int) error {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.size += size
	if h.size <= max(freeSize, h.reserved) || h.released {
		return nil
	}
	step := max(h.size-h.reserved, minReservation)
	release, ok := h.members.Reserve(step)
	if !ok {
		h.size -= size
		return errNoMemory
	}
	h.reserved += step
	h.releases = append(h.releases, release)
	return nil
}

func (h *holding) release() {
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, release := range h.releases {
		release()
	}
	h.releases = nil
	h.released = true
}

// heldReader takes memory for all that is read of it, up to maxResultSize.
type heldReader struct {
	io.Reader
	memory *holding
	size   int
}

func (r *heldReader) Read(p []byte) (int, error) {
	n, readErr := r.Reader.Read(p)
	r.size += n
	if r.size > maxResultSize {
		return 0, errTooLarge
	}
	if err := r.memory.grow(n); err != nil {
		return 0, err
	}
	return n, readErr
}
