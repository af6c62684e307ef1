// Package connect lets a program that speaks MCP on stdio, the host, reach a server
// over Streamable HTTP or HTTP+SSE. It does not translate between revisions. Call Run.
package connect

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"sync"
	"sync/atomic"
	"time"

	"github.com/usher-mcp/usher/internal/mcpwire"
)

const (
	maxMessage = 32 << 20 // bytes, in either direction
	maxHeld    = 64 << 20 // bytes of the host's messages that are not done with
	maxPending = 4096     // the number of those
	maxActive  = 128      // requests that are at the server at once, besides subscriptions

	farewell = 3 * time.Second // for each of the last steps
)

var errStopped = errors.New("the relay was stopped before the server answered")

// Options says where and how to relay.
type Options struct {
	URL *url.URL
	// Transport carries what the host waits for.
	Transport http.RoundTripper
	// Background carries what the relay does by itself, which must not ask a person to sign in.
	Background http.RoundTripper
	// Warn reports what is no part of the protocol. It is called concurrently.
	Warn func(format string, args ...any)
	// Drain is how long answers are awaited once the input has ended. Zero means a minute.
	Drain time.Duration

	streamWait time.Duration // how long calls wait for the server's own stream to open; zero means a second
}

type relay struct {
	Options
	ctx  context.Context
	stop context.CancelCauseFunc

	out     io.Writer
	outMu   sync.Mutex
	written atomic.Int64          // lines
	broken  atomic.Pointer[error] // why the output cannot be written

	owed    sync.WaitGroup // what the end of the input waits for
	running sync.WaitGroup // every goroutine but the one that reads the input
	active  lock
	barrier <-chan struct{} // closed when the last message that later ones must follow is through
	modern  string          // the revision that the host last named in _meta

	session   atomic.Pointer[session]
	handshake atomic.Pointer[handshake]
	renewing  lock
	tools     tools

	mu    sync.Mutex
	calls map[*call]bool
	held  int
}

// Run relays until in ends and every request has its answer, or until ctx ends.
// It writes nothing to out but messages, one a line. A read of in may outlast it.
func Run(ctx context.Context, in io.Reader, out io.Writer, o Options) error {
	r := &relay{Options: o, out: out, active: make(lock, maxActive), renewing: newLock(), calls: map[*call]bool{}}
	r.ctx, r.stop = context.WithCancelCause(context.WithoutCancel(ctx))
	defer context.AfterFunc(ctx, func() { r.stop(errStopped) })()
	r.openSession()

	err := r.read(in)
	if drain := cmp.Or(o.Drain, time.Minute); !wait(r.ctx, &r.owed, drain) && r.ctx.Err() == nil {
		err = fmt.Errorf("the server had not answered %v after the input ended", drain)
	}
	r.stop(cmp.Or(err, errStopped))
	for _, c := range r.pending() { // even one that is stuck in the transport
		r.running.Go(func() { r.fail(c, context.Cause(r.ctx)) })
	}
	// The host may be owed thousands of answers, so only one that has stopped reading is given up on.
	for before := int64(-1); before != r.written.Load(); {
		if before = r.written.Load(); wait(context.Background(), &r.running, farewell) {
			break
		}
	}
	r.closeSession(r.session.Load())
	if broken := r.broken.Load(); broken != nil {
		return *broken
	}
	return err
}

// read dispatches the host's messages until they end, or the relay stops.
func (r *relay) read(in io.Reader) error {
	type line struct {
		text []byte
		err  error
	}
	lines := make(chan line)
	go func() {
		for b, l := bufio.NewReaderSize(in, 64<<10), (line{}); l.err == nil; {
			l.text, l.err = readLine(b)
			select {
			case lines <- l:
			case <-r.ctx.Done():
				return
			}
		}
	}()
	for {
		select {
		case <-r.ctx.Done():
			return nil
		case l := <-lines:
			r.accept(l.text)
			if errors.Is(l.err, io.EOF) {
				return nil
			} else if l.err != nil {
				return fmt.Errorf("cannot read the input: %w", l.err)
			}
		}
	}
}

// readLine keeps little more than maxMessage bytes of a line that is longer.
func readLine(b *bufio.Reader) (line []byte, err error) {
	for {
		part, err := b.ReadSlice('\n')
		if len(line) <= maxMessage {
			line = append(line, part...)
		}
		if !errors.Is(err, bufio.ErrBufferFull) {
			return line, err
		}
	}
}

func (r *relay) accept(line []byte) {
	if len(line) > maxMessage {
		r.refuse(leadingID(line), mcpwire.Errorf(mcpwire.CodeInvalidRequest, "usher connect: the message is longer than %d MiB", maxMessage>>20))
	} else if line = bytes.TrimSpace(bytes.TrimPrefix(line, []byte("\ufeff"))); len(line) == 0 {
		return
	} else if m, fault := parse(line); fault != nil {
		r.refuse(leadingID(line), mcpwire.Errorf(fault.Code, "usher connect: %v", fault))
	} else {
		r.dispatch(m)
	}
}

// write blocks while the host does not read, which in turn holds back the server.
func (r *relay) write(line []byte) {
	r.outMu.Lock()
	defer r.outMu.Unlock()
	if _, err := r.out.Write(append(line[:len(line):len(line)], '\n')); err != nil {
		err = fmt.Errorf("cannot write the output: %w", err)
		r.broken.CompareAndSwap(nil, &err)
		r.stop(err)
	}
	r.written.Add(1)
}
