package safehttp

import (
	"context"
	"encoding/pem"
	"errors"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"net/url"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
)

const public = "1.2.3.4" // never connected to: every dial goes to the test's own server

func site(t *testing.T) *httptest.Server {
	s := httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/moved" {
			http.Redirect(w, r, "/", http.StatusFound)
		} else if n, err := strconv.Atoi(r.URL.Path[1:]); err == nil {
			_, _ = w.Write(make([]byte, n))
		} else {
			_, _ = io.WriteString(w, r.Host+" "+r.TLS.ServerName)
		}
	}))
	t.Cleanup(s.Close)
	return s
}

// guarded trusts s, resolves every name to each of answers in turn, and connects only to via.
func guarded(t *testing.T, s, via *httptest.Server, allow []string, answers ...string) (*Guard, chan string) {
	file := filepath.Join(t.TempDir(), "ca.pem")
	root := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: s.Certificate().Raw})
	if err := os.WriteFile(file, root, 0o600); err != nil {
		t.Fatal(err)
	}
	g, err := New(Options{AllowPrivate: allow, CAFile: file})
	if err != nil {
		t.Fatal(err)
	}
	dialed, asked := make(chan string, 16), 0
	g.proxy = func(*url.URL) (*url.URL, error) { return nil, nil }
	g.lookup = func(context.Context, string, string) (addrs []netip.Addr, _ error) {
		for a := range strings.FieldsSeq(answers[min(asked, len(answers)-1)]) {
			addrs = append(addrs, netip.MustParseAddr(a))
		}
		asked++
		return addrs, nil
	}
	g.dial = func(ctx context.Context, network, address string) (net.Conn, error) {
		dialed <- address
		return new(net.Dialer).DialContext(ctx, network, via.Listener.Addr().String())
	}
	return g, dialed
}

func get(c *http.Client, address string) (int, string, error) {
	resp, err := c.Get(address)
	if err != nil {
		return 0, "", err
	}
	defer func() { _ = resp.Body.Close() }()
	body, err := io.ReadAll(resp.Body)
	return resp.StatusCode, string(body), err
}

func TestWhereARequestMayGo(t *testing.T) {
	const web = "https://example.com/"
	s := site(t)
	for name, c := range map[string]struct{ url, allow, typed, answers, dials string }{
		"public":             {url: web, answers: "::ffff:" + public, dials: public + ":443"},
		"private":            {url: web, answers: "10.0.0.1"},
		"one private answer": {url: web, answers: public + " 10.0.0.1"},
		"changed answer":     {url: web, answers: public + ",10.0.0.1"},
		"literal":            {url: "https://[::ffff:10.0.0.1]/", answers: public},
		"http":               {url: "http://example.com/", answers: public},
		"allowed range":      {url: web, allow: "10.0.0.0/8", answers: "10.0.0.1", dials: "10.0.0.1:443"},
		"other address":      {url: web, allow: "10.0.0.2", answers: "10.0.0.1"},
		"allowed host":       {url: web, allow: "Example.com", answers: "10.0.0.1", dials: "example.com:443"},
		"allowed, but http":  {url: "http://127.0.0.1/", allow: "127.0.0.1"},
		"typed origin": {
			url:     web,
			typed:   "https://EXAMPLE.com:443/a",
			answers: "10.0.0.1",
			dials:   "example.com:443",
		},
		"typed, other port":     {url: web, typed: "https://example.com:8443", answers: "10.0.0.1"},
		"typed http":            {url: "http://example.com/", typed: "http://example.com", answers: public},
		"typed loopback":        {url: "http://127.0.0.1:2/", typed: "http://localhost:1", dials: "127.0.0.1:2"},
		"typed loopback, other": {url: web, typed: "http://localhost:1", answers: "127.0.0.1"},
	} {
		t.Run(name, func(t *testing.T) {
			via := s
			if strings.HasPrefix(c.url, "http:") {
				via = httptest.NewServer(http.NotFoundHandler())
				defer via.Close()
			}
			g, dialed := guarded(t, s, via, strings.Fields(c.allow), strings.Split(c.answers, ",")...)
			_, _, err := get(g.Client(c.typed), c.url)
			if c.dials == "" && (!errors.Is(err, ErrBlocked) || len(dialed) > 0) ||
				c.dials != "" && (err != nil || <-dialed != c.dials) {
				t.Errorf("got %v, want a connection to %q", err, c.dials)
			}
		})
	}
}

func TestRepliesAreBounded(t *testing.T) {
	s := site(t)
	g, _ := guarded(t, s, s, nil, public)
	c := g.Client()
	if status, _, err := get(c, "https://example.com/moved"); status != http.StatusFound {
		t.Errorf("a redirect: %d, %v", status, err)
	}
	for size, fits := range map[int]bool{maxBody: true, maxBody + 1: false} {
		if _, _, err := get(c, "https://example.com/"+strconv.Itoa(size)); (err == nil) != fits {
			t.Errorf("%d bytes: %v", size, err)
		}
	}
}

func TestAProxyGetsTheCheckedAddress(t *testing.T) {
	s := site(t)
	for _, start := range []func(http.Handler) *httptest.Server{httptest.NewServer, httptest.NewTLSServer} {
		asked := make(chan string, 4)
		proxy := start(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			asked <- r.Host
			far, err := net.Dial("tcp", s.Listener.Addr().String())
			near, _, hijackErr := http.NewResponseController(w).Hijack()
			if err := errors.Join(err, hijackErr); err != nil {
				t.Error(err)
				return
			}
			_, _ = io.WriteString(near, "HTTP/1.1 200 OK\r\n\r\n")
			go func() { _, _ = io.Copy(far, near); _ = far.Close() }()
			_, _ = io.Copy(near, far)
			_ = near.Close()
		}))
		t.Cleanup(proxy.Close)
		g, _ := guarded(t, s, proxy, nil, public, "10.0.0.1")
		g.proxy = func(*url.URL) (*url.URL, error) { return url.Parse(proxy.URL) }
		_, body, err := get(g.Client(), "https://example.com/")
		if body != "example.com example.com" || <-asked != public+":443" {
			t.Errorf("through %s: %q, %v", proxy.URL, body, err)
		}
		if _, _, err := get(g.Client(), "https://example.com/"); !errors.Is(err, ErrBlocked) || len(asked) > 0 {
			t.Errorf("a private answer, through %s: %v", proxy.URL, err)
		}
	}
}
