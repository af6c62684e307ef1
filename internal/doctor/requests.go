package doctor

import (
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
	status int // zero with err
	header http.Header
	tls    *tls.ConnectionState
	err    error
}

// trail remembers the requests that pass through it, so that a verdict of discovery can be explained.
type trail struct {
	next http.RoundTripper
	mu   sync.Mutex
	seen []exchange
}

func (t *trail) RoundTrip(req *http.Request) (*http.Response, error) {
	res, err := t.next.RoundTrip(req)
	x := exchange{url: req.URL, err: err}
	if err == nil {
		x.status, x.header, x.tls = res.StatusCode, res.Header, res.TLS
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	t.seen = append(t.seen, x)
	return res, err
}

func (t *trail) all() []exchange {
	t.mu.Lock()
	defer t.mu.Unlock()
	return slices.Clone(t.seen)
}

// during returns the requests that f makes.
func (t *trail) during(f func()) []exchange {
	before := len(t.all())
	f()
	return t.all()[before:]
}

// through returns c with another transport.
func through(c *http.Client, transport http.RoundTripper) *http.Client {
	other := *c
	other.Transport = transport
	return &other
}

// answer words a reply's status, and where it redirects to.
func answer(status int, header http.Header) string {
	if to, _, _ := strings.Cut(header.Get("Location"), "?"); status/100 == 3 && to != "" {
		return fmt.Sprintf("%d, a redirect to %q, which is not followed", status, to)
	}
	return fmt.Sprint(status)
}

// answers words a search for a document that found none.
func answers(tried []exchange) string {
	var parts []string
	for _, x := range tried {
		got := answer(x.status, x.header)
		if x.status == http.StatusOK {
			got = fmt.Sprintf("200 (%q), but not with the JSON expected", x.header.Get("Content-Type"))
		}
		parts = append(parts, fmt.Sprintf("%s answered %s", x.url, got))
	}
	return strings.Join(parts, "; ")
}
