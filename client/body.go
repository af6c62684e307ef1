package client

import (
	"bytes"
	"errors"
	"io"
	"net/http"
	"sync/atomic"
)

// opener opens a copy of a request's body.
type opener func() (io.ReadCloser, error)

// replayable closes req's body, and returns what opens a copy of it.
func replayable(req *http.Request) (opener, error) {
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

// untilRead opens copies only until one has been read from. Over HTTP/2, net/http asks
// for another after some resets, though the server may have acted on the first.
func (open opener) untilRead() opener {
	read := new(atomic.Bool)
	return func() (io.ReadCloser, error) {
		if read.Load() {
			return nil, errors.New("the connection failed after the request was sent; it may have arrived, so it is not sent again")
		}
		body, err := open()
		if err != nil {
			return nil, err
		}
		return watched{body, read}, nil
	}
}

type watched struct {
	io.ReadCloser
	read *atomic.Bool
}

func (w watched) Read(p []byte) (int, error) {
	w.read.Store(true)
	return w.ReadCloser.Read(p)
}
