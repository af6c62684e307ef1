package protocol

import (
	"crypto/rand"
	"encoding/pem"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
)

// publisher is a client's web site: https, on loopback.
type publisher struct {
	*httptest.Server
	caFile   string
	pages    sync.Map // from URL to http.HandlerFunc
	requests atomic.Int64
}

func newPublisher(t *testing.T) *publisher {
	t.Helper()
	p := new(publisher)
	p.Server = httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		p.requests.Add(1)
		if page, ok := p.pages.Load("https://" + r.Host + r.URL.Path); ok {
			page.(http.HandlerFunc)(w, r)
		} else {
			http.NotFound(w, r)
		}
	}))
	t.Cleanup(p.Close)
	p.caFile = writeFile(t, string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: p.Certificate().Raw})))
	return p
}

func writeFile(t *testing.T, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "file")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

// settings let Usher reach p.
func (p *publisher) settings() string {
	return fmt.Sprintf("network: {allow_private: [127.0.0.1], ca_file: %q}\n", p.caFile)
}

func (p *publisher) newURL() string { return p.URL + "/" + rand.Text() + ".json" }

func (p *publisher) handle(address string, page http.HandlerFunc) { p.pages.Store(address, page) }

// serve answers at address with JSON, unless the pairs in headers say otherwise.
func (p *publisher) serve(address string, status int, body string, headers ...string) {
	p.handle(address, func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		for i := 0; i < len(headers); i += 2 {
			w.Header().Set(headers[i], headers[i+1])
		}
		w.WriteHeader(status)
		_, _ = io.WriteString(w, body)
	})
}

// publish serves a document at a new URL, and returns that.
func (p *publisher) publish(t *testing.T, changes rig.JSON, headers ...string) string {
	t.Helper()
	id := p.newURL()
	p.serve(id, 200, document(t, id, changes), headers...)
	return id
}

func document(t *testing.T, id string, changes rig.JSON) string {
	t.Helper()
	d := rig.JSON{"client_id": id, "client_name": "Notes app", "redirect_uris": []string{rig.Redirect}}
	maps.Copy(d, changes)
	return rig.Text(t, d)
}

// uncached makes each use of a document fetch it.
var uncached = []string{"Cache-Control", "no-store"}

// wantUnidentified checks that an authorization request from id ends at a page that gives the reason.
func (s site) wantUnidentified(id, reason string) {
	s.t.Helper()
	p := s.browser.Open(s.Client(s.t, id, "").AuthorizeURL(nil))
	wantPage(s.t, p, 400)
	contains(s.t, p.Text(), reason)
}
