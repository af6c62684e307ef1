package connpool

import (
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strconv"
	"strings"

	"golang.org/x/net/http/httpguts"
)

// Request is an HTTP request whose body is in memory.
type Request struct {
	Method string
	Host   string
	URL    *url.URL
	Header http.Header
	Lines  string // more header lines, each after a CRLF, which the caller has checked
	Body   []byte
}

// appendTo writes r as HTTP/1.1. It refuses text that would leave its place.
func (r *Request) appendTo(b []byte) ([]byte, error) {
	target := r.URL.RequestURI()
	if strings.ContainsFunc(target, isSpaceOrControl) || !httpguts.ValidHostHeader(r.Host) {
		return b, errors.New("its URL has a space or a control character")
	}
	b = appendAll(b, r.Method, " ", target, " HTTP/1.1\r\nHost: ", r.Host, r.Lines)
	for name, values := range r.Header {
		for _, value := range values {
			if !httpguts.ValidHeaderFieldName(name) || !httpguts.ValidHeaderFieldValue(value) {
				return b, fmt.Errorf("the header %q cannot be sent", name)
			}
			b = appendAll(b, "\r\n", name, ": ", value)
		}
	}
	if r.Method == http.MethodPost || len(r.Body) > 0 {
		b = append(b, "\r\nContent-Length: "...)
		b = strconv.AppendInt(b, int64(len(r.Body)), 10)
	}
	b = append(b, "\r\n\r\n"...)
	return append(b, r.Body...), nil
}

func isSpaceOrControl(r rune) bool { return r <= ' ' || r == 0x7f }

func appendAll(b []byte, texts ...string) []byte {
	for _, text := range texts {
		b = append(b, text...)
	}
	return b
}
