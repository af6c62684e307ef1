// Package fetch asks another server for a small document. Do sends a request and reads the reply, and LastGood
// keeps a document through an outage.
//
// What a status means, and how a body is decoded, differs from one protocol to the next, and is left to the caller.
package fetch

import (
	"context"
	"io"
	"net/http"
	"net/url"
	"strings"
)

// JSONRequest returns a GET request that asks for JSON.
func JSONRequest(ctx context.Context, address string) (*http.Request, error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, address, nil)
	if err != nil {
		return nil, err
	}
	req.Header.Set("Accept", "application/json")
	return req, nil
}

// FormRequest returns a POST request that sends form and asks for JSON.
func FormRequest(ctx context.Context, address string, form url.Values) (*http.Request, error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, address, strings.NewReader(form.Encode()))
	if err != nil {
		return nil, err
	}
	req.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	req.Header.Set("Accept", "application/json")
	return req, nil
}

// Options say how much of a reply's body is read.
type Options struct {
	// MaxSize is the most bytes that are read. The rest of a longer body is dropped. Zero sets no bound, and is
	// only for a client that has a bound of its own, as those of safehttp do.
	MaxSize int64
	// FailIfLonger makes a body of more than MaxSize bytes an *http.MaxBytesError in Reply.ReadErr.
	FailIfLonger bool
	// OnlyIfOK leaves the body unread unless the status is 200.
	OnlyIfOK bool
}

// Reply is a response whose Body has been closed.
type Reply struct {
	*http.Response
	Content []byte // as much of the body as was read, even after an error
	ReadErr error  // why the body could not be read to its end
}

// Do sends req and reads the reply. Its error is that of c.Do, and means that no reply came.
// A reply of any status is no error. Check Reply.ReadErr before you use Reply.Content.
func Do(c *http.Client, req *http.Request, o Options) (*Reply, error) {
	res, err := c.Do(req)
	if err != nil {
		return nil, err
	}
	defer func() { _ = res.Body.Close() }()
	reply := &Reply{Response: res}
	if o.OnlyIfOK && res.StatusCode != http.StatusOK {
		return reply, nil
	}
	reply.Content, reply.ReadErr = io.ReadAll(o.bound(res.Body))
	return reply, nil
}

func (o Options) bound(body io.ReadCloser) io.Reader {
	switch {
	case o.MaxSize == 0:
		return body
	case o.FailIfLonger:
		return http.MaxBytesReader(nil, body, o.MaxSize)
	}
	return io.LimitReader(body, o.MaxSize)
}
