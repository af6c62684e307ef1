package connect

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/usher-mcp/usher/internal/mcpwire"
)

// call is a message on its way to the server.
type call struct {
	*message
	ctx      context.Context
	cancel   context.CancelCauseFunc
	revision string // from 2026-07-28 on; empty if the message belongs to a session
	asks     bool   // it holds a request
	own      bool   // it is the relay's, and the host does not see its answer

	begun    atomic.Bool
	written  chan struct{}
	answered chan struct{}
	wrote    func() // closes written
	finish   func() // closes answered
	excuse   func() // lets the relay end without it; nil if the end never waits for it

	unanswered []jsontext.Value // under relay.mu
	reply      atomic.Pointer[message]
}

func (r *relay) newCall(ctx context.Context, m *message) *call {
	c := &call{message: m, revision: m.revision(), written: make(chan struct{}), answered: make(chan struct{})}
	c.ctx, c.cancel = context.WithCancelCause(ctx)
	c.wrote, c.finish = sync.OnceFunc(func() { close(c.written) }), sync.OnceFunc(func() { close(c.answered) })
	for _, p := range m.parts {
		if p.isRequest() {
			c.asks, c.unanswered = true, append(c.unanswered, p.ID)
		}
	}
	return c
}

// admit registers c, unless it is the host's and too much is waiting. Retire it after.
func (r *relay) admit(c *call) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	room := 1
	if !c.asks {
		room = 2 // what waits may be waiting for this
	}
	if !c.own && (len(r.calls) >= room*maxPending || r.held+len(c.raw) > room*maxHeld) {
		return false
	}
	r.calls[c] = true
	r.held += len(c.raw)
	return true
}

func (r *relay) retire(c *call) {
	c.cancel(nil)
	r.mu.Lock()
	defer r.mu.Unlock()
	delete(r.calls, c)
	r.held -= len(c.raw)
}

func (r *relay) pending() []*call {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Collect(maps.Keys(r.calls))
}

// claim returns the call that awaits an answer to id, which is from unless that is nil.
// Only one claim succeeds, so no request is answered twice. Settle the call after.
func (r *relay) claim(id jsontext.Value, from *call) *call {
	r.mu.Lock()
	defer r.mu.Unlock()
	candidates := maps.Keys(r.calls)
	if from != nil {
		candidates = slices.Values([]*call{from})
	}
	for c := range candidates {
		if i := slices.IndexFunc(c.unanswered, func(own jsontext.Value) bool { return sameID(own, id) }); i >= 0 {
			c.unanswered = slices.Delete(c.unanswered, i, i+1)
			return c
		}
	}
	return nil
}

func (r *relay) settle(c *call) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(c.unanswered) == 0 {
		c.finish()
	}
}

// deliver passes on what the server sent in reply to from, or on a stream of its own if from is nil.
// An answer that nobody awaits is dropped.
func (r *relay) deliver(m *message, from *call) {
	wanted := false
	for _, p := range m.parts {
		if !p.isResponse() {
			wanted = true
		} else if c := r.claim(p.ID, from); c != nil {
			defer r.settle(c)
			if c.revision != "" && c.Method == methodListTools {
				m = r.learnTools(m)
			}
			c.reply.Store(m)
			wanted = wanted || !c.own
		}
	}
	if wanted {
		r.write(m.raw)
	}
}

// fail answers whatever in c has no answer yet with err, unless err is nil.
func (r *relay) fail(c *call, err error) {
	if err == nil {
		return
	}
	if c.ctx.Err() != nil {
		err = context.Cause(c.ctx)
	}
	r.mu.Lock()
	ids := c.unanswered
	c.unanswered = nil
	r.mu.Unlock()
	if c.own {
		return
	}
	if c.Method == methodListen && errors.Is(err, errStopped) { // its usual end
		err = errors.New("the subscription has ended with the relay")
	} else if len(ids) > 0 && c.Method != methodDiscover || !c.asks && c.ctx.Err() == nil {
		r.Warn("%.80s failed: %v", c.name(), err)
	}
	refused, _ := errors.AsType[*refusal](err)
	for _, id := range ids {
		if refused != nil && refused.answer != nil { // the server's own error, which may have lacked the id
			if m, err := refused.answerTo(id); err == nil {
				r.write(m.raw)
				continue
			}
		}
		r.refuse(id, mcpwire.Errorf(mcpwire.CodeInternal, "usher connect: %v", err))
	}
}

func (c *call) name() string {
	if c.Method == "" {
		return "a message"
	}
	return c.Method
}

func (r *relay) refuse(id []byte, e *mcpwire.Error) {
	line, err := json.Marshal(e.For(id))
	if err != nil {
		r.Warn("cannot report %q: %v", e, err)
		return
	}
	r.write(line)
}

// ask sends a request of the relay's own, and returns its result.
func (r *relay) ask(ctx context.Context, s *session, method string, params jsontext.Value) (jsontext.Value, error) {
	m, err := compose(part{ID: jsontext.Value(strconv.Quote("usher-" + rand.Text())), Method: method, Params: params})
	if err != nil {
		return nil, err
	}
	c := r.newCall(ctx, m)
	c.own = true
	r.admit(c)
	defer r.retire(c)
	if err := r.exchange(c, s); err != nil {
		return nil, err
	}
	reply := c.reply.Load()
	if reply == nil {
		return nil, fmt.Errorf("%s got no answer", method)
	} else if reply.Result == nil {
		return nil, fmt.Errorf("%s was refused: %.200q", method, text(reply.Error, "message"))
	}
	return reply.Result, nil
}
