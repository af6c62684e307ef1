package httpbackend

import (
	"crypto/tls"
	"errors"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/internal/gateway/backend"
	"github.com/usher-mcp/usher/internal/oauth"
)

func open(t testing.TB, c Config) *Backend {
	b, err := New(c)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(b.Close)
	return b
}

func post(t *testing.T, b *Backend) (*http.Response, error) {
	return b.Send(t.Context(), &backend.Request{Method: http.MethodPost, Header: http.Header{}, Body: []byte("{}")})
}

// The test reads what the backend is offered in the TLS handshake. Letting the transport trust the test's
// certificate would take a TLSClientConfig, and that alone turns HTTP/2 off.
func TestABackendThatOffersHTTP2GetsHTTP1(t *testing.T) {
	offered := make(chan []string, 1)
	server := httptest.NewUnstartedServer(http.NotFoundHandler())
	server.EnableHTTP2 = true
	server.Config.ErrorLog = log.New(io.Discard, "", 0)
	server.TLS = &tls.Config{GetConfigForClient: func(hello *tls.ClientHelloInfo) (*tls.Config, error) {
		offered <- hello.SupportedProtos
		return nil, nil
	}}
	server.StartTLS()
	defer server.Close()

	_, err := post(t, open(t, Config{URL: server.URL}))
	if _, untrusted := errors.AsType[*tls.CertificateVerificationError](err); !untrusted {
		t.Fatalf("the handshake did not get as far as the certificate: %v", err)
	}
	if protocols := <-offered; slices.Contains(protocols, "h2") {
		t.Errorf("it offers %v, and in HTTP/2 net/http repeats calls", protocols)
	}
}

func TestWhichRepliesAClientMaySee(t *testing.T) {
	for name, c := range map[string]struct {
		status   int
		location string
		want     int
		cause    string
	}{
		"an error of its own":      {status: 500, want: 500},
		"a challenge":              {status: 401, cause: "turn its own authentication off"},
		"a proxy's challenge":      {status: 407, cause: "turn its own authentication off"},
		"a final slash":            {status: 307, location: "/mcp/", want: 200},
		"a slash, but as a GET":    {status: 302, location: "/mcp/", cause: "redirects to /mcp/;"},
		"another path":             {status: 308, location: "/other?key=1", cause: "redirects to /other;"},
		"a slash, on another host": {status: 307, location: "//other.invalid/mcp/", cause: "redirects to"},
	} {
		t.Run(name, func(t *testing.T) {
			server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				if r.URL.Path == "/mcp" {
					w.Header().Set("Location", c.location)
					w.WriteHeader(c.status)
				}
			}))
			defer server.Close()
			reply, err := post(t, open(t, Config{URL: server.URL + "/mcp"}))
			if c.cause == "" {
				if err != nil || reply.StatusCode != c.want {
					t.Errorf("got %v, %v", reply, err)
				}
				return
			}
			if err == nil {
				t.Fatalf("%s was passed on", reply.Status)
			}
			if e := oauth.AsError(err); e.Status != 502 || !strings.Contains(e.Cause.Error(), c.cause) {
				t.Errorf("got %d, %v", e.Status, e.Cause)
			}
		})
	}
}

func FuzzAnAnnouncedEndpointStaysOnTheBackend(f *testing.F) {
	for _, reference := range []string{
		"/messages?id=1", "../x", "//other.test/x", "https://u:p@backend.test:81/x", "http:other.test",
		"/.//other.test", "\\\\other.test",
	} {
		f.Add(reference)
	}
	b := open(f, Config{URL: "http://backend.test:81/sse", Host: "public.test"})
	f.Fuzz(func(t *testing.T, reference string) {
		to, err := b.ResolveEndpoint(reference)
		if err != nil {
			return
		}
		u, err := url.Parse(to.String())
		if err == nil && (u.Scheme != "http" || u.Host != "backend.test:81" || u.User != nil) {
			t.Errorf("%q leads to %q", reference, to)
		}
	})
}
