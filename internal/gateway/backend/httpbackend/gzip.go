package httpbackend

import (
	"compress/gzip"
	"io"
	"net/http"
	"strings"
)

// decompress undoes the gzip that some servers apply whatever they are asked for.
func decompress(reply *http.Response) {
	switch strings.ToLower(reply.Header.Get("Content-Encoding")) {
	case "gzip", "x-gzip":
		reply.Body = &gzipBody{ReadCloser: reply.Body}
		reply.ContentLength = -1
		reply.Header.Del("Content-Encoding")
	case "identity":
		reply.Header.Del("Content-Encoding")
	}
}

// gzipBody reads nothing until it is read, so that the reply's header can be passed on at once.
type gzipBody struct {
	io.ReadCloser
	plain *gzip.Reader
}

func (b *gzipBody) Read(p []byte) (int, error) {
	if b.plain == nil {
		plain, err := gzip.NewReader(b.ReadCloser)
		if err != nil {
			return 0, err
		}
		b.plain = plain
	}
	return b.plain.Read(p)
}
