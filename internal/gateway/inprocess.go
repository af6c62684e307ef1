package gateway

import (
	"context"
	"fmt"
	"io"
	"net/http"
)

// handlerTransport reaches a handler in this process, unbuffered and without a port.
type handlerTransport struct{ handler http.Handler }

func (t handlerTransport) RoundTrip(r *http.Request) (*http.Response, error) {
	body, pipe := io.Pipe()
	w := &pipeWriter{PipeWriter: pipe, header: http.Header{}, started: make(chan struct{})}
	go func() {
		stop := context.AfterFunc(r.Context(), func() { pipe.CloseWithError(r.Context().Err()) })
		defer stop()
		defer func() {
			if p := recover(); p != nil {
				w.WriteHeader(http.StatusInternalServerError)
				pipe.CloseWithError(fmt.Errorf("panic: %v", p))
			}
		}()
		t.handler.ServeHTTP(w, r)
		w.WriteHeader(http.StatusOK)
		pipe.CloseWithError(r.Context().Err())
	}()
	select {
	case <-w.started:
		return &http.Response{StatusCode: w.status, Header: w.sent, Body: body, ContentLength: -1}, nil
	case <-r.Context().Done():
		return nil, r.Context().Err()
	}
}

// pipeWriter is the http.ResponseWriter of a handlerTransport.
type pipeWriter struct {
	*io.PipeWriter
	header  http.Header
	started chan struct{} // closed once status and sent are set
	status  int
	sent    http.Header
}

func (w *pipeWriter) Header() http.Header { return w.header }

func (w *pipeWriter) WriteHeader(status int) {
	if w.status == 0 {
		w.status, w.sent = status, w.header.Clone()
		close(w.started)
	}
}

func (w *pipeWriter) Write(p []byte) (int, error) {
	w.WriteHeader(http.StatusOK)
	return w.PipeWriter.Write(p)
}

func (w *pipeWriter) Flush() { w.WriteHeader(http.StatusOK) }
