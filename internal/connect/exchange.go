package connect

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"mime"
	"net/http"
	"net/http/httptrace"
	"net/url"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/usher-mcp/usher/internal/oauth"
)

const typeJSON, typeEvents = "application/json", "text/event-stream"

var errTooLong = fmt.Errorf("the server sent a message longer than %d MiB", maxMessage>>20)

// exchange sends c once, and passes on what comes back until c is answered. s is nil from 2026-07-28 on.
func (r *relay) exchange(c *call, s *session) error {
	if s != nil && s.endpoint.Load() != nil {
		return r.exchangeSSE(c, s)
	}
	h := r.header(c, s)
	res, err := r.post(c, r.URL, h)
	if err != nil {
		return err
	}
	defer func() { _ = res.Body.Close() }()
	if res.StatusCode/100 != 2 {
		refused := readRefusal(res)
		if h.Get(headerSession) != "" && refused.lostSession() {
			return s.lost(refused)
		}
		if s != nil && c.asks && !s.streamable.Load() && refused.suggestsSSE() {
			if err := r.connectSSE(c.ctx, s); err == nil {
				return r.exchangeSSE(c, s)
			} else if !errors.Is(err, errNotSSE) {
				return err
			}
		}
		if (s == nil || !s.streamable.Load()) && refused.suggestsWrongURL() {
			return fmt.Errorf("%w; check the URL's path, which often ends in /mcp", refused)
		}
		return refused
	}
	if s != nil {
		s.streamable.Store(true)
		if id := res.Header.Get(headerSession); id != "" && c.Method == methodInitialize {
			s.id.Store(&id)
		}
	}
	switch kind := mediaType(res); {
	case !c.asks:
		return nil
	case kind == typeEvents:
		return r.follow(c, s, res.Body)
	case kind != typeJSON:
		return fmt.Errorf("the server answered %d with the content type %.80q, which is not MCP; check the URL", res.StatusCode, kind)
	}
	body, err := io.ReadAll(io.LimitReader(res.Body, maxMessage+1))
	if err != nil {
		return fmt.Errorf("the reply broke off: %w", err)
	} else if len(body) > maxMessage {
		return errTooLong
	} else if err := r.receive(body, c); err != nil || closed(c.answered) {
		return err
	}
	return errors.New("the server's reply does not answer the request")
}

// lost ends s because of a refusal.
func (s *session) lost(refused *refusal) error {
	s.end(errNoSession)
	return fmt.Errorf("%w: %w", errNoSession, refused)
}

// receive delivers the server's message. An error without an id, in reply to from, is returned as a refusal.
func (r *relay) receive(raw []byte, from *call) error {
	m, err := parseReply(raw)
	if err != nil {
		return err
	}
	if from != nil && m.Error != nil && !m.hasID() {
		return &refusal{status: http.StatusOK, answer: m}
	}
	r.deliver(m, from)
	return nil
}

// parseReply is parse for what may span lines.
func parseReply(raw []byte) (*message, error) {
	line := jsontext.Value(bytes.TrimSpace(raw))
	if bytes.ContainsAny(line, "\r\n") {
		line = line.Clone()
		if err := line.Compact(lenient); err != nil {
			return nil, errors.New("cannot read what the server sent: the message is not JSON")
		}
	}
	m, fault := parse(line)
	if fault != nil {
		return nil, fmt.Errorf("cannot read what the server sent: %w", fault)
	}
	return m, nil
}

func (r *relay) post(c *call, to *url.URL, h http.Header) (*http.Response, error) {
	c.begun.Store(true)
	h.Set("Content-Type", typeJSON)
	h.Set("Accept", typeJSON+", "+typeEvents)
	ctx := httptrace.WithClientTrace(c.ctx, &httptrace.ClientTrace{WroteRequest: func(httptrace.WroteRequestInfo) { c.wrote() }})
	return send(ctx, r.Transport, http.MethodPost, to, h, c.raw)
}

// send follows only a redirect that keeps the method and the origin, such as one that adds a slash.
// net/http never repeats a POST of which a byte was written.
func send(ctx context.Context, via http.RoundTripper, method string, to *url.URL, h http.Header, body []byte) (*http.Response, error) {
	req, err := http.NewRequestWithContext(ctx, method, to.String(), bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	req.Header = h
	client := http.Client{Transport: via, CheckRedirect: func(next *http.Request, before []*http.Request) error {
		if status := next.Response.StatusCode; len(before) > 3 || oauth.Origin(next.URL) != oauth.Origin(to) ||
			status != http.StatusTemporaryRedirect && status != http.StatusPermanentRedirect {
			return http.ErrUseLastResponse
		}
		return nil
	}}
	res, err := client.Do(req)
	if wrapped, ok := errors.AsType[*url.Error](err); ok { // its URL's query may hold a secret
		err = fmt.Errorf("%s%s: %w", oauth.Origin(to), to.EscapedPath(), wrapped.Err)
	}
	return res, err
}

func mediaType(res *http.Response) string {
	kind, _, _ := mime.ParseMediaType(res.Header.Get("Content-Type")) // empty if there is none
	return kind
}
