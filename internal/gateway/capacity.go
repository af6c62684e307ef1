package gateway

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"math"
	"net/http"
	"strconv"
	"time"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/support/httpx"
	"github.com/usher-mcp/usher/internal/support/limit"
)

// The memory for the messages of all requests in flight. A message of up to bufferSize does not count, so
// that the usual call passes whatever others hold.
const (
	requestMemory = 64 << 20 // at least; see fitRequests
	replyMemory   = 4 * maxWhole
)

// maxExcess is by how much a body may be too large, and still be read to its end for the sake of the refusal.
const maxExcess = 64 << 20

// reservePerAccount is how many requests an account may have open beyond its share,
// so that it can still cancel calls and close sessions.
const reservePerAccount = 4

var (
	errTooManyOpen = tryAgain("this account has too many requests and streams open; end some, or try again shortly")
	errNoMemory    = tryAgain("too many large messages are on their way; try again shortly")
)

func tryAgain(why string) *oauth.Error {
	e := oauth.TooManyRequests(time.Second)
	e.Description = why
	return e
}

// busyError refuses a request for what its account holds already. Its body may be unread.
type busyError struct {
	refusal *oauth.Error
	limit   string // as the audit log names it
}

func (e busyError) Error() string { return e.refusal.Error() }

var (
	busyWithRequests = busyError{errTooManyOpen, "gateway.max_open_requests"}
	busyWithBodies   = busyError{errNoMemory, "memory for large messages"}
)

// capacity is what requests hold while they are open, for all servers together.
type capacity struct {
	open         *limit.Shares
	reserve      *limit.Shares // for messages that end work, once an account's share of open is taken
	requestBytes *limit.Shares
	replyBytes   *limit.Shares
	reports      *limit.Limiter // audit events about refusals: one a minute for each account and limit

	refusalReports *limit.Limiter // request_refused events, for each account and server

	// An account may have thousands of streams that wait at servers with user_auth. These bound what they cause.
	linkPolls     *limit.Limiter // queries to the store
	streamRetries *limit.Limiter // requests to backends that have failed
}

func newCapacity() capacity {
	return capacity{
		open:         limit.NewShares(limit.MaxConnections()),
		reserve:      limit.NewShares(limit.MaxConnections()),
		requestBytes: limit.NewShares(requestMemory),
		replyBytes:   limit.NewShares(replyMemory),
		reports:      limit.New("", 1.0/60, 1, func(context.Context, audit.Event) {}),

		refusalReports: limit.New("", 1.0/10, 20, func(context.Context, audit.Event) {}),

		linkPolls:     limit.New("", 20, 100, func(context.Context, audit.Event) {}),
		streamRetries: limit.New("", 1, 10, func(context.Context, audit.Event) {}),
	}
}

// fitRequests makes the memory for bodies enough for four of the largest. One
// account can then hold two of them, and that leaves another account room for one.
func (c capacity) fitRequests(largest int64) {
	c.requestBytes.SetTotal(int(min(max(requestMemory, 4*largest), math.MaxInt)))
}

// takeSlot counts the request as open. A small one that may be meant to end others can have a slot of the reserve.
func (x *exchange) takeSlot() error {
	c := x.server.capacity
	account := x.Caller.Subject
	taken := c.open.TakeUpTo(account, 1, x.server.maxOpen)
	if taken {
		x.slots = c.open
		return nil
	}
	mayEndWork := x.HTTP.Method != http.MethodGet && x.HTTP.ContentLength <= bufferSize
	if !mayEndWork {
		return busyWithRequests
	}
	taken = c.reserve.TakeUpTo(account, 1, reservePerAccount)
	if !taken {
		return busyWithRequests
	}
	x.slots = c.reserve
	return nil
}

func (x *exchange) releaseCapacity() {
	x.bodyMemory.release()
	if x.slots != nil {
		x.slots.Return(x.Caller.Subject, 1)
	}
}

// memory is what one request has taken for a message.
type memory struct {
	shares  *limit.Shares
	account string
	taken   int
}

// resize takes or returns memory, so that m has enough for a message of this size.
// If there is no room, m stays as it is.
func (m *memory) resize(size int) (ok bool) {
	if size <= bufferSize {
		size = 0
	}
	if size < m.taken {
		m.shares.Return(m.account, m.taken-size)
	}
	if size > m.taken {
		taken := m.shares.Take(m.account, size-m.taken)
		if !taken {
			return false
		}
	}
	m.taken = size
	return true
}

func (m *memory) release() { m.resize(0) }

func (x *exchange) refuseBusy(busy busyError) {
	x.auditBusy(busy)
	httpx.SetRetryAfter(x.Writer, busy.refusal.RetryAfter)
	x.refuseUnread(busy.refusal)
}

// refuseUnread answers at once, and then lets the body run out, unless it is far too large. A client
// that reads only when it has sent everything would otherwise see a broken connection.
func (x *exchange) refuseUnread(refusal *oauth.Error) {
	w := x.Writer
	conn := http.NewResponseController(w)
	_ = conn.EnableFullDuplex()      // without it, net/http reads or drops the body itself
	body, _ := json.Marshal(refusal) // it has only strings
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("Content-Length", strconv.Itoa(len(body))) // so that the reply is whole before this returns
	w.WriteHeader(refusal.Status)
	_, _ = w.Write(body)
	_ = conn.Flush()

	waitsToSend := x.HTTP.Header.Get("Expect") != ""
	if !waitsToSend {
		_, _ = io.CopyN(io.Discard, x.HTTP.Body, x.server.maxBody.Size+maxExcess)
	}
}

func (x *exchange) auditBusy(busy busyError) {
	s := x.server
	ctx := x.HTTP.Context()
	detail := fmt.Sprintf("limit %s for %s", busy.limit, x.Caller.Subject)
	if err := s.capacity.reports.Take(ctx, detail); err != nil {
		return
	}
	s.Audit.Record(ctx, audit.Event{
		Type:   audit.RateLimitExceeded,
		User:   x.Caller.User,
		Server: s.resource,
		Detail: detail,
	})
}
