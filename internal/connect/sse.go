package connect

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/usher-mcp/usher/internal/oauth"
)

// In the HTTP+SSE transport of revision 2024-11-05, a GET opens a stream whose first
// event says where to POST. Every answer comes on that stream, and the session ends with it.

const endpointWait = 5 * time.Second

var errNotSSE = errors.New("the server does not speak HTTP+SSE")

// connectSSE opens the stream of s, unless that is open.
func (r *relay) connectSSE(ctx context.Context, s *session) error {
	if err := s.connecting.take(ctx); err != nil {
		return err
	}
	defer s.connecting.release()
	if s.endpoint.Load() != nil {
		return nil
	}
	streaming, hangUp := context.WithCancel(s.ctx)
	defer context.AfterFunc(ctx, hangUp)()
	body, err := r.get(streaming, r.Transport, http.Header{})
	if err != nil {
		hangUp()
		if e, ok := errors.AsType[*refusal](err); ok && e.status != http.StatusUnauthorized {
			return errNotSSE
		}
		return err
	}
	closeStream := func() { hangUp(); _ = body.Close() }
	defer time.AfterFunc(endpointWait, hangUp).Stop()
	e := newEvents().from(body)
	endpoint, err := r.readEndpoint(e)
	if err != nil {
		closeStream()
		return err
	}
	s.endpoint.Store(endpoint)
	r.running.Go(func() {
		defer closeStream()
		s.end(r.pump(e, nil))
	})
	return nil
}

func (r *relay) readEndpoint(e *events) (*url.URL, error) {
	event, err := e.next()
	if err != nil || event.Name != "endpoint" {
		return nil, errNotSSE
	}
	endpoint, err := r.URL.Parse(strings.TrimSpace(string(event.Data)))
	if err != nil || oauth.Origin(endpoint) != oauth.Origin(r.URL) {
		return nil, fmt.Errorf("the server's endpoint event names an address outside %s; nothing was sent there", oauth.Origin(r.URL))
	}
	return endpoint, nil
}

func (r *relay) exchangeSSE(c *call, s *session) error {
	res, err := r.post(c, s.endpoint.Load(), s.header())
	if err != nil {
		return err
	}
	defer func() { _ = res.Body.Close() }()
	if res.StatusCode/100 != 2 {
		refused := readRefusal(res)
		if refused.lostSession() {
			return s.lost(refused)
		}
		return refused
	}
	if !c.asks {
		return nil
	}
	select {
	case <-c.ctx.Done():
		return context.Cause(c.ctx)
	case <-c.answered:
	case <-s.ctx.Done():
	}
	if closed(c.answered) {
		return nil
	}
	return cutShort(context.Cause(s.ctx))
}
