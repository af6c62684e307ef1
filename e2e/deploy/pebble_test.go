package deploy_test

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/letsencrypt/pebble/v2/ca"
	"github.com/letsencrypt/pebble/v2/db"
	"github.com/letsencrypt/pebble/v2/va"
	"github.com/letsencrypt/pebble/v2/wfe"
	"github.com/miekg/dns"

	"github.com/usher-mcp/usher/e2e/rig"
)

const (
	host   = "usher.test"
	public = "https://" + host
)

// ports are the two addresses of one Usher.
type ports struct{ https, http string }

func newPorts(t *testing.T) ports { return ports{rig.FreeAddr(t), rig.FreeAddr(t)} }

// pebble is a CA on loopback, with a resolver of its own that knows only 127.0.0.1.
type pebble struct {
	env    []string
	roots  *x509.CertPool
	gate   sync.RWMutex // requests wait while it is locked
	issued atomic.Int32
}

// newPebble validates challenges at the given ports. Its certificates last so many seconds.
func newPebble(t *testing.T, at ports, seconds uint64) *pebble {
	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	resolver := &dns.Server{Listener: listener, Handler: dns.HandlerFunc(func(w dns.ResponseWriter, q *dns.Msg) {
		reply := new(dns.Msg).SetReply(q)
		if q.Question[0].Qtype == dns.TypeA {
			reply.Answer = []dns.RR{must(dns.NewRR(q.Question[0].Name + " A 127.0.0.1"))}
		}
		_ = w.WriteMsg(reply)
	})}
	go func() { _ = resolver.ActivateAndServe() }()
	t.Cleanup(func() { _ = listener.Close() })

	quiet, memory := log.New(io.Discard, "", 0), db.NewMemoryStore()
	authority := ca.New(quiet, memory, "", "ecdsa", 0, 1, map[string]ca.Profile{"default": {ValidityPeriod: seconds}})
	validator := va.New(quiet, must(strconv.Atoi(portOf(at.http))), must(strconv.Atoi(portOf(at.https))), false,
		listener.Addr().String(), memory)
	front := wfe.New(quiet, memory, validator, authority, []string{"ca.test"}, false, false, 0, 0)
	p, handler := &pebble{roots: x509.NewCertPool()}, front.Handler()
	server := httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		p.gate.RLock()
		defer p.gate.RUnlock()
		if strings.HasPrefix(r.URL.Path, "/finalize-order/") {
			p.issued.Add(1)
		}
		handler.ServeHTTP(w, r)
	}))
	t.Cleanup(server.Close)
	p.roots.AddCert(authority.GetRootCert(0).Cert)
	p.env = []string{
		"USHER_TLS_ACME_DIRECTORY=" + server.URL + wfe.DirectoryPath,
		"USHER_NETWORK_CA_FILE=" +
			write(filepath.Join(t.TempDir(), "ca.pem"), encode("CERTIFICATE", server.Certificate().Raw)),
	}
	return p
}

// settings returns the variables for an Usher that listens at these ports, and asks p for its certificate.
func (p *pebble) settings(at ports) []string {
	return append([]string{
		masterKey,
		"USHER_URL=" + public,
		"USHER_LISTEN=" + at.https,
		"USHER_TLS_ACME_HTTP_PORT=" + portOf(at.http),
	}, p.env...)
}

func (p *pebble) serve(t *testing.T, at ports, env ...string) *process {
	t.Helper()
	return serve(t, append(p.settings(at), env...), "--acme")
}

// get waits until addr answers for the public URL with a certificate of p's.
func (p *pebble) get(t *testing.T, addr, path string) (res *http.Response) {
	t.Helper()
	client := &http.Client{Timeout: rig.Patience, Transport: &http.Transport{
		TLSClientConfig: &tls.Config{RootCAs: p.roots}, ForceAttemptHTTP2: true, DisableKeepAlives: true,
		DialContext: func(ctx context.Context, network, _ string) (net.Conn, error) {
			return new(net.Dialer).DialContext(ctx, network, addr)
		},
	}}
	rig.Eventually(t, "a certificate at "+addr, func() bool {
		var err error
		res, err = client.Get(public + path)
		return err == nil
	})
	_ = res.Body.Close()
	return res
}

// presented returns the certificate at addr, valid or not, or nil.
func presented(addr string) *x509.Certificate {
	conn, err := tls.Dial("tcp", addr, &tls.Config{InsecureSkipVerify: true})
	if err != nil {
		return nil
	}
	defer func() { _ = conn.Close() }()
	return conn.ConnectionState().PeerCertificates[0]
}
