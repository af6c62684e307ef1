package connect

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"time"
)

const (
	maxResumptions = 5 // in a row, that bring nothing
	minPause       = 10 * time.Millisecond
	maxPause       = 30 * time.Second
	// linger lets a server end a stream after its answer, so that the connection can be used again.
	linger = 100 * time.Millisecond
)

// pump passes on a connection's messages, which are in reply to from unless that is nil, and returns why it ended.
func (r *relay) pump(e *events, from *call) error {
	for {
		event, err := e.next()
		if err != nil {
			return err
		}
		if event.Name != "" && event.Name != "message" {
			continue
		}
		if err := r.receive(event.Data, from); isFinal(err) {
			return err
		} else if err != nil {
			r.Warn("%v", err)
		}
	}
}

// isFinal reports whether connecting again would bring err again.
func isFinal(err error) bool {
	if e, ok := errors.AsType[*refusal](err); ok {
		// With 409 the server has not yet noticed that the last connection is gone.
		return e.status < http.StatusInternalServerError && e.status != http.StatusConflict && e.status != http.StatusTooManyRequests
	}
	return errors.Is(err, errTooLong)
}

// follow reads the stream that answers c. If that breaks, it is resumed where the revision and the server allow.
func (r *relay) follow(c *call, s *session, body io.Reader) error {
	go func() {
		if until(c.ctx, c.answered) && sleep(c.ctx, linger) {
			c.cancel(nil)
		}
	}()
	e := newEvents()
	err := r.pump(e.from(body), c)
	for idle := 0; !closed(c.answered); idle++ {
		if refused, ok := errors.AsType[*refusal](err); ok && refused.status == http.StatusOK && refused.answer != nil {
			return refused
		}
		if isFinal(err) || s == nil || e.lastID == "" || idle == maxResumptions || !sleep(c.ctx, e.pause(idle)) {
			return cutShort(err)
		}
		var lasted bool
		if lasted, err = r.resume(c.ctx, r.Transport, s, e, c); lasted {
			idle = -1
		}
	}
	return nil
}

// cutShort does not wrap err: it concerns the stream, and is no answer to the request.
func cutShort(err error) error {
	if errors.Is(err, io.EOF) {
		err = errors.New("the server closed the stream")
	}
	return errors.New("no answer came, and the request is not sent again because it may have run: " + err.Error())
}

// listen keeps a stream open for what the server says of its own accord, if the server has one.
func (r *relay) listen(s *session) {
	e := newEvents()
	for idle := 0; ; idle++ {
		lasted, err := r.resume(s.ctx, r.Background, s, e, nil)
		if lasted {
			idle = 0
		}
		refused, _ := errors.AsType[*refusal](err)
		if errors.Is(err, errTooLong) {
			r.Warn("%v", err)
		}
		switch {
		case !isFinal(err), refused != nil && refused.status == http.StatusUnauthorized: // the next call may sign in
		case e.lastID != "" || refused == nil:
			e.lastID = "" // a new stream may work where this one cannot go on
		default:
			return
		}
		if !sleep(s.ctx, e.pause(idle)) {
			return
		}
	}
}

// resume reads one more connection of a stream. It has lasted if it made progress, or stayed open for a while.
func (r *relay) resume(ctx context.Context, via http.RoundTripper, s *session, e *events, from *call) (lasted bool, err error) {
	h, before := s.header(), e.lastID
	if before != "" {
		h.Set("Last-Event-ID", before)
	}
	body, err := r.get(ctx, via, h)
	if from == nil {
		s.listened()
	}
	if err != nil {
		return false, err
	}
	defer func() { _ = body.Close() }()
	opened := time.Now()
	err = r.pump(e.from(body), from)
	return e.lastID != before || time.Since(opened) > time.Second, err
}

// get opens a stream of events.
func (r *relay) get(ctx context.Context, via http.RoundTripper, h http.Header) (io.ReadCloser, error) {
	h.Set("Accept", typeEvents)
	res, err := send(ctx, via, http.MethodGet, r.URL, h, nil)
	if err != nil {
		return nil, err
	}
	if res.StatusCode == http.StatusOK && mediaType(res) == typeEvents {
		return res.Body, nil
	}
	defer func() { _ = res.Body.Close() }()
	if res.StatusCode == http.StatusOK {
		return nil, &refusal{status: res.StatusCode, detail: fmt.Sprintf(" with the content type %.80q", mediaType(res))}
	}
	return nil, readRefusal(res)
}

// pause is never shorter than the server asked for, and doubles with each connection that brought nothing.
func (e *events) pause(idle int) time.Duration {
	return max(e.retry, min(max(e.retry, minPause)<<min(idle, 10), maxPause))
}
