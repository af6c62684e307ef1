package client

import (
	"bytes"
	"errors"
	"io"
	"net/http"
	"sync/atomic"
)

// bodyOpener opens a copy of a request's body.
type bodyOpener func() (io.ReadCloser, error)

// takeBody closes req's body, and returns a function that opens copies of it, so that
// req can be sent again with another token. It returns nil if req has no body.
func takeBody(req *http.Request) (bodyOpener, error) {
	if req.Body == nil || req.Body == http.NoBody {
		return nil, nil
	}
	defer func() { _ = req.Body.Close() }()
	if req.GetBody != nil {
		return req.GetBody, nil
	}
	data, err := io.ReadAll(req.Body)
	return func() (io.ReadCloser, error) { return io.NopCloser(bytes.NewReader(data)), nil }, err
}

// untilRead returns an opener that fails once any of its copies has been read from. After some HTTP/2 resets,
// net/http asks for another copy and repeats the request, though the server may have acted on the first.
func (open bodyOpener) untilRead() bodyOpener {
	wasRead := new(atomic.Bool)
	return func() (io.ReadCloser, error) {
		if wasRead.Load() {
			return nil, errors.New("the connection failed after the request was sent; " +
				"it may have arrived, so it is not sent again")
		}
		body, err := open()
		if err != nil {
			return nil, err
		}
		return watchedBody{body, wasRead}, nil
	}
}

// watchedBody is a body that records that it was read from.
type watchedBody struct {
	io.ReadCloser
	wasRead *atomic.Bool
}

func (b watchedBody) Read(p []byte) (int, error) {
	b.wasRead.Store(true)
	return b.ReadCloser.Read(p)
}
