package doctor

import (
	"context"
	"crypto/tls"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync"
)

// exchange is one request and what came of it.
type exchange struct {
	url    *url.URL
	status int // zero if err is set
	header http.Header
	tls    *tls.ConnectionState
	err    error
}

// recorder remembers the requests that pass through it, so that a failure of discovery can be explained.
type recorder struct {
	next http.RoundTripper
	mu   sync.Mutex
	seen []exchange
}

func (r *recorder) RoundTrip(req *http.Request) (*http.Response, error) {
	res, err := r.next.RoundTrip(req)
	x := exchange{url: req.URL, err: err}
	if err == nil {
		x.status = res.StatusCode
		x.header = res.Header
		x.tls = res.TLS
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.seen = append(r.seen, x)
	return res, err
}

// all returns the requests so far, oldest first.
func (r *recorder) all() []exchange {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clone(r.seen)
}

// during returns the requests that f makes.
func (r *recorder) during(f func()) []exchange {
	before := len(r.all())
	f()
	return r.all()[before:]
}

// withTransport returns a copy of c with another transport.
func withTransport(c *http.Client, transport http.RoundTripper) *http.Client {
	other := *c
	other.Transport = transport
	return &other
}

// send makes a request without a body, and reads none.
func (e *exam) send(ctx context.Context, method, address string, header http.Header) (exchange, error) {
	req, err := http.NewRequestWithContext(ctx, method, address, nil)
	if err != nil {
		return exchange{}, fmt.Errorf("%q is not a URL", address)
	}
	if header != nil {
		req.Header = header
	}
	res, err := e.http.Do(req)
	if err != nil {
		return exchange{}, err
	}
	_ = res.Body.Close()
	return exchange{url: req.URL, status: res.StatusCode, header: res.Header}, nil
}

// describeStatus puts a reply's status into words, with the address to which it redirects.
func describeStatus(status int, header http.Header) string {
	location, _, _ := strings.Cut(header.Get("Location"), "?")
	if status/100 == 3 && location != "" {
		return fmt.Sprintf("%d, a redirect to %q, which is not followed", status, location)
	}
	return fmt.Sprint(status)
}

// describeSearch says what each address answered, in a search for a document that found none.
func describeSearch(tried []exchange) string {
	var parts []string
	for _, x := range tried {
		got := describeStatus(x.status, x.header)
		if x.status == http.StatusOK {
			got = fmt.Sprintf("200 (%q), but not with the JSON expected", x.header.Get("Content-Type"))
		}
		parts = append(parts, fmt.Sprintf("%s answered %s", x.url, got))
	}
	return strings.Join(parts, "; ")
}
