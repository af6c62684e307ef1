package gateway

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"time"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/resource"
	"github.com/usher-mcp/usher/internal/support/httpx"
	"github.com/usher-mcp/usher/internal/support/limit"
)

// The memory for the messages of all requests in flight. One of up to bufferSize does not count, so
// that the usual call passes whatever others hold.
const (
	requestMemory = 64 << 20
	replyMemory   = 4 * maxWhole
)

// reservePerAccount is how many requests an account may have open beyond its share, to end others.
const reservePerAccount = 4

var (
	errTooManyOpen = busy("this account has too many requests and streams open; end some, or try again shortly")
	errNoMemory    = busy("too many large messages are on their way; try again shortly")
)

func busy(why string) *oauth.Error {
	e := oauth.TooManyRequests(time.Second)
	e.Description = why
	return e
}

// capacity is what requests hold while they are open, for all servers together.
type capacity struct {
	open, requestBytes, replyBytes *limit.Shares
	reserve                        *limit.Shares // for messages that end work, once an account's share of open is taken
	reports                        *limit.Limiter
}

func newCapacity() capacity {
	return capacity{
		open:         limit.NewShares(limit.MaxConnections()),
		reserve:      limit.NewShares(limit.MaxConnections()),
		requestBytes: limit.NewShares(requestMemory),
		replyBytes:   limit.NewShares(replyMemory),
		reports:      limit.New("", 1.0/60, 1, func(context.Context, audit.Event) {}),
	}
}

// takeSlot counts r as open, and returns where. It returns nil if there is no room.
func (s *server) takeSlot(r *http.Request, caller *resource.Caller) *limit.Shares {
	if s.capacity.open.TakeUpTo(caller.Subject, 1, s.maxOpen) {
		return s.capacity.open
	}
	mayEndWork := r.Method != http.MethodGet && r.ContentLength <= bufferSize
	if mayEndWork && s.capacity.reserve.TakeUpTo(caller.Subject, 1, reservePerAccount) {
		return s.capacity.reserve
	}
	return nil
}

// endsWork reports whether r ends a session, cancels a call, or answers a request for which a call waits.
func endsWork(r *http.Request, body []byte) bool {
	if r.Method == http.MethodDelete {
		return true
	}
	call, denial := resource.ReadCall(r, body)
	return denial == nil && (call.IsResponse() || call.Method == methodCancelled && !call.IsRequest())
}

// reportBusy audits once a minute that an account was refused for what it holds.
func (s *server) reportBusy(ctx context.Context, caller *resource.Caller, err error) {
	name := "gateway.max_open_requests"
	if errors.Is(err, errNoMemory) {
		name = "memory for large messages"
	}
	detail := fmt.Sprintf("limit %s for %s", name, caller.Subject)
	if s.capacity.reports.Take(ctx, detail) == nil {
		s.Audit.Record(ctx, audit.Event{Type: audit.RateLimitExceeded, User: caller.User, Server: s.resource, Detail: detail})
	}
}

// memory is what one request has taken for a message.
type memory struct {
	shares  *limit.Shares
	account string
	taken   int
}

// resize reports whether there is room for a message of this size.
func (m *memory) resize(size int) bool {
	if size <= bufferSize {
		size = 0
	}
	switch {
	case size < m.taken:
		m.shares.Return(m.account, m.taken-size)
	case size > m.taken && !m.shares.Take(m.account, size-m.taken):
		return false
	}
	m.taken = size
	return true
}

// readBody takes memory for a body before it reads it, or as it arrives if its size is not announced.
func readBody(w http.ResponseWriter, r *http.Request, m *memory) ([]byte, error) {
	if r.ContentLength >= 0 {
		if r.ContentLength <= resource.MaxBody && !m.resize(int(r.ContentLength)) {
			return nil, errNoMemory
		}
		return resource.ReadBody(w, r)
	}
	body := &counted{ReadCloser: r.Body, memory: m}
	unannounced := *r
	unannounced.Body = body
	read, err := resource.ReadBody(w, &unannounced)
	if body.refused {
		return nil, errNoMemory
	}
	return read, err
}

type counted struct {
	io.ReadCloser
	memory  *memory
	size    int
	refused bool
}

func (c *counted) Read(p []byte) (int, error) {
	n, err := c.ReadCloser.Read(p)
	c.size += n
	if !c.memory.resize(c.size) {
		c.refused = true
		return 0, errNoMemory
	}
	return n, err
}

// refuseBusy answers at once, and then lets the body run out. A client that
// reads only when it has sent everything would otherwise see a broken connection.
func (s *server) refuseBusy(w http.ResponseWriter, r *http.Request, caller *resource.Caller, err error) {
	s.reportBusy(r.Context(), caller, err)
	conn := http.NewResponseController(w)
	_ = conn.EnableFullDuplex() // without it, net/http reads or drops the body itself
	refusal := oauth.AsError(err)
	body, _ := json.Marshal(refusal) // it has only strings
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("Content-Length", strconv.Itoa(len(body))) // so that the reply is whole before this function returns
	httpx.SetRetryAfter(w, refusal.RetryAfter)
	w.WriteHeader(refusal.Status)
	_, _ = w.Write(body)
	_ = conn.Flush()
	if r.Header.Get("Expect") == "" {
		_, _ = io.CopyN(io.Discard, r.Body, resource.MaxBody+1)
	}
}
