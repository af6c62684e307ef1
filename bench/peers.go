package main

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httputil"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"time"

	"github.com/go-jose/go-jose/v4"

	"github.com/usher-mcp/usher/internal/cli/tuning"
)

const (
	secret      = "a-secret-that-only-this-benchmark-uses"
	credentials = "client_id=machine&client_secret=" + secret
)

// peers are the servers that this program plays when it is run with a name, an address and a backend.
var peers = map[string]func(backend string) (http.Handler, error){"proxy": reverseProxy, "signer": signer, "streams": streams}

// tuned, after a peer's name, gives it the settings of the Go runtime that Usher gives itself.
const tuned = "+tuned"

func servePeer(name, address, backend string) error {
	name, tune := strings.CutSuffix(name, tuned)
	if tune {
		defer tuning.Apply()()
	}
	h, err := peers[name](backend)
	if err != nil {
		return err
	}
	return (&http.Server{Addr: address, Handler: h, ReadHeaderTimeout: time.Minute}).ListenAndServe()
}

type bufferPool struct{ pool sync.Pool }

func (p *bufferPool) Get() []byte  { return p.pool.Get().(*[32 << 10]byte)[:] }
func (p *bufferPool) Put(b []byte) { p.pool.Put((*[32 << 10]byte)(b)) }

// reverseProxy is tuned with kept connections and pooled buffers. It checks nothing.
func reverseProxy(backend string) (http.Handler, error) {
	to := &url.URL{Scheme: "http", Host: backend}
	return &httputil.ReverseProxy{
		Rewrite:    func(r *httputil.ProxyRequest) { r.SetURL(to) },
		Transport:  &http.Transport{MaxIdleConnsPerHost: 512, DisableCompression: true},
		BufferPool: &bufferPool{sync.Pool{New: func() any { return new([32 << 10]byte) }}},
		ErrorLog:   log.New(io.Discard, "", 0),
	}, nil
}

// signer signs one ES256 JWT for each request. It reads, checks and stores nothing.
func signer(string) (http.Handler, error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, err
	}
	s, err := jose.NewSigner(jose.SigningKey{Algorithm: jose.ES256, Key: key}, nil)
	return http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		signed, err := s.Sign(fmt.Appendf(nil, `{"iss":"http://127.0.0.1","sub":"machine","aud":"http://127.0.0.1/mcp","exp":%d}`, time.Now().Unix()+3600))
		var token string
		if err == nil {
			token, err = signed.CompactSerialize()
		}
		if err != nil {
			http.Error(w, err.Error(), http.StatusInternalServerError)
			return
		}
		_, _ = io.WriteString(w, `{"access_token":"`+token+`"}`)
	}), err
}

// One worker answers as the backend, and another process of one worker for each core is the proxy.
const nginxConfig = `daemon off; worker_processes %s; pid %s; error_log stderr;
events { worker_connections 4096; }
http {
	access_log off; keepalive_requests 100000000;
	client_body_temp_path %[3]s; proxy_temp_path %[3]s; fastcgi_temp_path %[3]s; uwsgi_temp_path %[3]s; scgi_temp_path %[3]s;
	upstream backend { server %s; keepalive 64; keepalive_requests 100000000; }
	server { listen %s; location / { %s } }
}`

func (b *bench) startNginx(address, workers, location string) error {
	program, err := exec.LookPath("nginx")
	if err != nil {
		program = "/usr/sbin/nginx"
	}
	file, err := b.file(fmt.Sprintf(nginxConfig, workers, filepath.Join(b.dir, workers+".pid"), filepath.Join(b.dir, "nginx"), b.backend, address, location))
	if err == nil {
		_, err = b.start(address, program, "-e", "stderr", "-c", file)
	}
	return err
}

func (b *bench) startPeer(name, address string) error {
	self, err := os.Executable()
	if err == nil {
		_, err = b.start(address, self, name, address, b.backend)
	}
	return err
}

func (b *bench) setUp() (err error) {
	for _, address := range []*string{&b.backend, &b.nginx, &b.proxy, &b.tunedProxy, &b.signer, &b.tunedSigner, &b.oauth2, &b.provider} {
		if *address, err = freeAddress(); err != nil {
			return err
		}
	}
	err = errors.Join(
		b.startNginx(b.backend, "1", `default_type application/json; return 200 '{"jsonrpc":"2.0","id":1,"result":{"content":[{"type":"text","text":"Hello from the backend"}]}}';`),
		b.startNginx(b.nginx, "auto", `proxy_pass http://backend; proxy_http_version 1.1; proxy_set_header Connection "";`),
		b.startPeer("proxy", b.proxy), b.startPeer("signer", b.signer),
		b.startPeer("proxy"+tuned, b.tunedProxy), b.startPeer("signer"+tuned, b.tunedSigner))
	if err != nil {
		return err
	}
	if b.few, err = b.startUsher(b.backend, fewGrants); err != nil {
		return err
	}
	if b.manyGrants > 0 {
		if b.many, err = b.startUsher(b.backend, max(b.manyGrants, fewGrants)); err != nil {
			return err
		}
	}
	if _, err = b.start(b.provider, "e2e/js/node_modules/.bin/node", "e2e/js/bench-provider.js", b.provider, secret); err != nil {
		return err
	}
	// It verifies the very tokens that Usher gets, and logs no request.
	issuer := b.few.url
	_, err = b.start(b.oauth2, b.oauth2Proxy, "--http-address", b.oauth2, "--upstream", "http://"+b.backend, "--provider", "oidc", "--oidc-issuer-url", issuer,
		"--client-id", issuer+"/mcp", "--client-secret", secret, "--cookie-secret", secret[:32], "--email-domain", "*", "--skip-jwt-bearer-tokens",
		"--oidc-email-claim", "sub", "--oidc-enabled-signing-alg", "ES256", "--skip-oidc-discovery", "--oidc-jwks-url", issuer+"/.well-known/jwks.json",
		"--login-url", issuer+"/oauth/authorize", "--redeem-url", issuer+"/oauth/token", "--request-logging=false", "--auth-logging=false")
	return err
}
